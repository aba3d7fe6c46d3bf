defaults: [common, cells, limits, _self_]

run: null # the folder of a fit
points: null # a table of places, with or without dates
horizon: null # days ahead of the last reading
date: null # or start and end; by default every day for points, and the last for a map
start: null
end: null
threshold: null # of p_exceed, in µg/m³; by default the pollutant's daily limit
update: null # a table of new readings, or of coming days' weather, taken in without a refit
weather: given # or stations, to interpolate what the points lack
