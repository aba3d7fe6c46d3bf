# @package _global_
# m2 without station effects.
defaults: [m2, _self_]

model:
  name: m1
  station_effects: false
