# @package _global_
# One map: of a day, of a period's mean, or of a table with no dates.
defaults:
  - override /inference: mle
  - _self_

model:
  name: kriging
  family: kriging
  date: null # the day to map; null is the mean from data.start to data.end
  coverage: 0.75 # for a mean, the share of the median station's days that a station needs
  transform: log # or none
  trend: 0 # the order of a polynomial in the coordinates: 0, 1 or 2; auto picks it, and which covariates stay, by adjusted R²
  covariates: [] # a formula, such as altitude + traffic
  mean: null # simple kriging: a known mean on the fitted scale, or fitted to take the trend as known
  kernel: matern # or exponential, gaussian, spherical
  smoothness: 0.5 # Matérn's κ, from 0.1 to 20; a list, such as [0.5, 1.5, 2.5], is compared by AIC
  fixed: # parameters to hold, rather than estimate
    noise_variance: null # the nugget
    field_variance: null # the partial sill
    phi: null # km
  priors: # for nuts, svi and laplace; auto scales with the readings and the network
    noise_variance: auto
    field_variance: auto
    range_km: auto
