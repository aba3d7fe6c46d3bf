# Fit a model to a network.
#
# Examples:
#   pmtorch train model=m3
#   pmtorch train model=m3 data=emilia inference=svi guide=flow
#   pmtorch train model=spacetime data=files data.readings=pm10.csv data.stations=stations.csv
#   pmtorch train experiment=cameletti2013
#   pmtorch train -m model=m1,m2,m3 data=emilia     a sweep, ending in a ranked table
#   pmtorch train model=spde --help                 that model's settings

defaults:
  - common
  - geography
  - _self_
  - data: demo
  - inference: nuts # each model names its own default
  - model: m3
  - experiment: null

pollutant: null # of several in data.pollutant, the one to score and predict; by default the first
objective: looic # what a sweep ranks by, lowest first: a key of metrics.json, or cv_crps
arviz_draws: 0 # for this many draws, posterior.nc gains each reading's log likelihood
