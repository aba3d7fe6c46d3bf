# One kerbside station, Marylebone Road, with weather, 1997 to 2018.
name: london
place: London
loader: london
start: null
end: null
pollutant: NO2 # or NOx
