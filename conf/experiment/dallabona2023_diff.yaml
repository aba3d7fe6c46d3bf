# @package _global_
# Dalla Bona (2023), model 2: 120 days of changes of the log, standardised over the whole year.
defaults: [dallabona2023, _self_]

data:
  end: 2018-04-30
model:
  transform: differenced
  centre: -0.0013
  scale: 0.4294
