# Agrimonia's stations in Lombardia, with reanalysis weather, 2016 to 2021.
name: lombardia
place: Lombardia
loader: lombardia
start: 2018-01-01
end: 2018-12-31
pollutant: PM10 # or PM2.5, or [pm25,pm10] for a joint model
floor: 1 # µg/m³ given to readings of zero or less
