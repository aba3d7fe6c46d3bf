defaults:
  - common
  - _self_
  - data: demo # lends its stations, days, weather and gaps
  - inference: nuts # not used; a model's file names its default
  - model: m3

stations: null # with data=demo, how many
days: null
