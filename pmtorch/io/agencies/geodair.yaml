title: Geod'air's export
has: [Date de début, code site, Polluant, valeur, validité]
valid_flags: [1, 2, 3, 4]
assumes: a positive validité is good; days are those of the stamps
