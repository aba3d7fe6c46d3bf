# @package _global_
# m3, with a yearly cosine for each station, drawn from a mixture whose components are the groups.
defaults: [m3, {override /inference: gibbs}, _self_]

model:
  name: dp_univariate
  family: clusters
  rural_curve: false # the groups take its place
  clustered: [b1] # a1, b1 multiply the first harmonic's sine and cosine, and so on; c is the level
  max_groups: 20
  concentration: 2 # sticks are Beta(1, concentration); larger expects more groups
  mean_spread: 150 # the prior variance of a group's mean, over the variance within it
  loss: binder # or vi, the variation of information, which tends to fewer groups
  priors:
    group_variance: [inverse_gamma, 4.5, 0.015]
