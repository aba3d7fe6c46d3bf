# @package _global_
# m3 with one noise variance.
defaults: [m3, _self_]

model:
  name: m2
  monthly_noise: false
