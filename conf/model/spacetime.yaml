# @package _global_
# The recommended model: seasons, covariates, weather, lasting effects, and a space-time field.
defaults:
  - override /inference: laplace
  - _self_

model:
  name: spacetime
  family: spacetime
  transform: power # learned; or log, standardised, or differenced: the log's change since the day before
  noise: auto # gaussian or student; auto takes student if there are spikes or steep episodes
  centre: auto # what the transform subtracts, and divides by
  scale: auto
  covariates: auto # a formula; auto takes what the data has
  smooths: [] # covariates whose effects may bend, such as [temperature]
  weather: true # false leaves it out of auto
  regional_weather: true # each daily covariate again, averaged over the stations
  seasonal_weather: true # its effect may differ between winter and summer, if there are harmonics
  harmonics: auto # cycles a year of the mean; auto is [1, 2], or [] if under half the year is read
  seasonal_covariates: auto # a formula, multiplied by the first harmonic; auto is altitude + rural
  cycles: auto # harmonics of the day's curve; auto is 4 for hourly readings, and else 0
  cycle_covariates: auto # a formula, multiplied by the cycles; auto is traffic + rural
  field: exponential # or matern1, matern32, matern52, gaussian; spde, on a mesh; or null
  ar: auto # the order of each memory; auto is 1, or 2 for hourly readings unless separable
  common_series: auto # a series that all places share; auto takes it for hourly readings unless separable
  short_field: auto # a second daily field, of shorter range; auto takes it if the readings favour it
  height: auto # count height as distance; likewise, given altitude among the covariates
  anisotropic: false # let the field reach further in one direction
  local: auto # a part of the field that each station has to itself; auto needs daily sampling
  station_effects: true # a lasting effect of each station
  lasting_field: true # and a lasting effect that neighbours share
  town_field: auto # a second one, of short range; auto takes it if the readings favour it
  seasonal_variance: auto # true, unless under half the year is read
  regional_variance: auto # the variance follows the place and the season; auto if the readings favour it
  separable: auto # false gives each daily part its own memory; auto does so by the hour, or beyond 500 stations
  solver: auto # exact or neighbours; auto takes neighbours where exact would be slow
  neighbours: 20 # the earlier readings that this solver conditions each on
  mesh: # of field=spde, in km; auto follows from the width of the network
    inner_edge: auto
    outer_edge: auto
    inner_margin: auto
    outer_margin: auto
    min_angle: 21 # degrees
    cutoff: null # give a vertex to each station that is this far from any other; null for none
    hull: convex # or concave
    sides: [16, 16] # of the convex inner and outer boundaries
    border: true # cover the data's border, if it has one
    vertices: null # in place of all those: a CSV file of your own mesh's vertices
    triangles: null # and one with the three vertices of each triangle, counted from 0
  priors:
    intercept: [normal, 0, 31.6]
    beta: [normal, 0, 0.5]
    density: [normal, 0.03, 0.03] # of near_density and far_density: towns are a few percent dirtier
    relief: auto # [normal, 0, 0.03] beside altitude, which it nearly repeats; else as beta
    seasonal_weather: [normal, 0, 0.1]
    noise_variance: [pc_sd, 1, 0.01] # the sd passes 1 with a chance of 0.01
    field_variance: [pc_sd, 3, 0.01]
    range_km: auto # [pc_range, a tenth of the network's width, 0.05]
    # Of log((1 + r) / (1 - r)): [normal, 0, 2.58], or without daily sampling [normal, 1.5, 0.5].
    pacf: auto
    local_variance: [pc_sd, 1, 0.01]
    common_variance: [pc_sd, 3, 0.01]
    station_variance: [pc_sd, 1, 0.01]
    lasting_variance: [pc_sd, 1, 0.01]
    lasting_range_km: auto
    town_variance: [pc_sd, 1, 0.01]
    town_range_km: [lognormal, 2.7, 0.5] # around 15 km
    season: [normal, 0, 0.5] # of the harmonics of a log sd
    short_variance: [pc_sd, 1, 0.01]
    short_range_km: auto # log-normal around a tenth of the network's width, with a log sd of 1
    height_factor: [lognormal, 4.6, 1] # the km of distance that 1 km of height counts as
    power: [normal, 0.3, 0.3] # 0 is the log, and 1 the readings as they are; a number holds it
