# @package _global_
# Dalla Bona (2023), model 1 in Lombardia: 90 days of the log, with weather.
# The thesis's table is not public. This one has fewer stations, and no radiation.
defaults:
  - override /data: lombardia
  - override /model: spde

data:
  end: 2018-03-31
model:
  station_effects: false
  transform: standardised
  centre: 3.2533 # of the whole year
  scale: 0.5806
  covariates: altitude + traffic + temperature + rain + wind
  ar: 1
  mesh:
    inner_edge: 16
    outer_edge: 50
    hull: concave
  priors:
    range_km: [pc_range, 10, 0.01]
