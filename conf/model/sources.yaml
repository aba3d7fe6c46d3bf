# @package _global_
# Source apportionment of speciated readings.
defaults:
  - override /inference: gauss_newton
  - _self_

model:
  name: sources
  family: sources
  speciated: true # has data=files read a wide table's columns as species
  n_sources: null # null finds the number
  max_sources: 8
  positive: true # false lets contributions be negative, as in Aurina et al.
  local: true # a source may depart from its smooth series, by day and by sample
  delays: shared # by_source or none
  covariates: auto # of the amplitudes; auto is suburban + urban + altitude, given 5 stations
  frequencies: 40 # in the smooth series; its shortest cycle is 1.3 × the period / this
  proportional_noise: true # part of the noise grows with the level
  robust: true # Student t noise, so that one wild value cannot bend a profile
  zeros: censored # a zero is somewhere under the species' least positive value; or measured
  exclude: [] # species to leave out
  search:
    starts: 3 # at the number of sources chosen
    max_steps: 150
    tolerance: 0.1 # of the log evidence, in a step
  priors: # each species counts in units of its own mean
    profile_concentration: 1 # Dirichlet
    beta_sd: 1
    delay_sd: 1 # days
    first_shrinkage: 2 # the shapes of the multiplicative gamma prior
    later_shrinkage: 3
    rho: [gamma, 2, 10] # per day
    series_sd: [lognormal, -0.7, 1]
    day_sd: [lognormal, -1.5, 1]
    local_sd: [lognormal, -1.5, 1]
    phi: [gamma, 2, 1] # per median distance between stations
    alpha: [lognormal, -0.7, 0.75]
    site_sd: [lognormal, -2.5, 1.5]
    noise_variance: [inverse_gamma, 0.5, 0.0001]
    noise_fraction: [lognormal, -2, 1]
    noise_dof: [gamma, 2, 0.1] # degrees of freedom beyond 2
