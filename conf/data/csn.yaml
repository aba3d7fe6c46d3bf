# Speciated PM2.5 from the US EPA's Chemical Speciation Network: 85 monitors, 2000 to 2010.
name: csn
loader: csn
start: 2005-01-01
end: 2005-12-31
centre: [-74.006, 40.713] # longitude and latitude; New York
radius_km: 200
min_days: 40 # monitors with fewer samples in the period are left out
max_zero_share: 0.5 # species that read zero more often are left out
