# ISPRA's 355 stations in Italy, 2013 to 2020.
name: italy
place: Italy
loader: ispra
start: 2018-01-01
end: 2018-12-31
extent: italy
floor: 1 # µg/m³ given to readings of zero or less
