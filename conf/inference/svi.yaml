# @package _global_
# A variational guide, trained with Adam until the ELBO stops rising.
defaults:
  - /guide: auto
  - _self_

inference:
  name: svi
  guide: ${guide}
  particles: 8
  learning_rate: 0.03
  steps_per_epoch: 50
  max_epochs: 200
  patience: 5 # epochs without a gain
  draws: 4000
  resume: null # a run folder, finished or not, or its svi.ckpt
