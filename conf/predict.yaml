# Predict at points, on a map, or days ahead.
#
# Examples:
#   pmtorch predict run=runs/A points=schools.csv
#   pmtorch predict run=runs/A cell_km=4 date=2018-01-30 threshold=50
#   pmtorch predict run=runs/A grid=default start=2006-01-28 end=2006-01-30
#   pmtorch predict run=runs/A cell_km=1 start=2018-01-01 end=2018-01-31 workers=2
#   pmtorch predict run=runs/A horizon=7 update=this_week.csv
#   pmtorch predict run=runs/A horizon=3 update=this_week.csv grid=default index=us_aqi
#   pmtorch predict run=runs/hourly cell_km=2 date=2014-06-10T08:00
#   pmtorch predict run=runs/hourly horizon=2 step=day
#
# Points and stations get a new reading, noise included; maps get the level without noise.

defaults: [common, cells, limits, indices, _self_]

run: null # the folder of a fit
model_file: null # its model's YAML file, if that names classes of your own
pollutant: null # of a joint model; by default the first
points: null # a table of places, with or without dates
horizon: null # days, or hours, ahead of the last reading
date: null # or start and end; by default every day for points, and the last for a map
start: null
end: null
step: null # of an hourly run: day gives daily means; so, by default, does a map's or a point's bare date
draws: 400 # for those daily means
threshold: null # of p_exceed, in µg/m³; by default the pollutant's daily limit, and none for an hour
fields: false # on a map, also the lasting field alone and the daily field alone
workers: null # make a map in tiles, on so many processes; a map too large to hold is tiled anyway
scheduler: null # the address of a Dask scheduler, whose workers make the tiles instead
by_zone: false # for Python: return a forecast's table by zone, which a command writes anyway
update: null # a table of new readings, or of coming days' weather, taken in without a refit
new_stations: null # a list that places the stations of the update that the run lacks
weather: given # or stations, to interpolate what the points lack
