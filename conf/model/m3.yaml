# @package _global_
# Seasonal curves, covariates, lasting station effects, and a noise variance for each month.
model:
  name: m3
  family: seasonal
  harmonics: [1, 4] # cycles a year
  rural_curve: true # rural stations get a curve of their own
  covariates: auto # a formula; auto is altitude + traffic + industrial, where the data has them
  monthly_noise: true
  station_effects: true
  kernel: gaussian # or exponential, matern1, matern32, matern52
  distance: degrees # or km; the unit of rho
  priors:
    beta: [normal, 0, 1]
    noise_variance: [inverse_gamma, 3, 2]
    alpha: [normal, 0.3, 0.1]
    rho: [beta, 3, 10]
