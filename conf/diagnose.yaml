# Draw a fit's posterior densities, traces and autocorrelations, with ArviZ.
#
# Examples:
#   pmtorch diagnose run=runs/A
#   pmtorch diagnose run=runs/A 'parameters=[beta,rho]'
#   pmtorch diagnose run=runs/A parameters=w                     every station's effect
#   pmtorch diagnose run=runs/A 'parameters="beta[altitude]"'    one row of summary.csv

defaults: [common, _self_]

run: null # the folder of a fit
model_file: null # its model's YAML file, if that names classes of your own
parameters: null # names from summary.csv, with or without brackets; by default, the smallest groups
