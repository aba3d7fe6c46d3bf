# @package _global_
# dp_univariate, with every coefficient of the curve clustered.
defaults: [dp_univariate, _self_]

model:
  name: dp_multivariate
  clustered: all
