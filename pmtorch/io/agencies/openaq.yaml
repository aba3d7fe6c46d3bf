title: OpenAQ's export
has: [location_id, parameter, value, datetimeUtc, datetimeLocal]
stamps: end
assumes: a stamp ends its period; days are local
