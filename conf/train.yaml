defaults:
  - common
  - _self_
  - data: demo
  - inference: nuts # each model names its own default
  - model: m3
  - experiment: null

objective: looic # what a sweep ranks by, lowest first: a key of metrics.json, or cv_crps
