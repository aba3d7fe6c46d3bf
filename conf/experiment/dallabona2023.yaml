# @package _global_
# Dalla Bona (2023), model 1: the first 90 days of the log, standardised over the whole year.
defaults:
  - override /data: emilia
  - override /model: spde

data:
  end: 2018-03-31
model:
  station_effects: false
  transform: standardised
  centre: 3.0590
  scale: 0.6212
  covariates: altitude + traffic
  ar: 3
  mesh: # the thesis's edges and hull, but not its cutoff=0.1: see docs/papers.md
    inner_edge: 16
    outer_edge: 50
    hull: concave
  priors:
    range_km: [pc_range, 10, 0.01]
