# @package _global_
# Cameletti, Lindgren, Simpson and Rue (2013), on a mesh laid out like theirs.
defaults:
  - override /data: piemonte
  - override /model: spde

model:
  station_effects: false
  covariates: A + UTMX + UTMY + WS + TEMP + HMIX + PREC + EMI
  mesh:
    inner_edge: 50
    outer_edge: 1000
    inner_margin: 10
    outer_margin: 140
    cutoff: 0.1
    sides: [8, 16]
  priors:
    range_km: [pc_range, 10, 0.01]
