title: OpenAQ's archive
has: [location_id, sensors_id, datetime, parameter, value]
stamps: end
assumes: a stamp ends its period; days are local
