# Draw readings from a model, with the true parameters beside them.
#
# Examples:
#   pmtorch simulate model=m3 stations=20 days=730 out=simulated
#   pmtorch simulate model=spde data=emilia
#   pmtorch train data=files data.readings=simulated/readings.csv data.stations=simulated/stations.csv

defaults:
  - common
  - geography
  - _self_
  - data: demo # lends its stations, days, weather and gaps
  - inference: nuts # not used; a model's file names its default
  - model: m3

stations: null # with data=demo, how many
days: null
prior: false # draw the parameters from their priors, and not near what the data suggest
