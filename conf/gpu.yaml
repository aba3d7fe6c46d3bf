# Check that a GPU gives the processor's results, and time both.
#
# Examples:
#   pmtorch gpu
#   pmtorch gpu stations=1000 days=365
#   pmtorch gpu device=cpu stations=20 days=10     the processor against itself

defaults:
  - common
  - _self_

device: cuda # unlike other commands
stations: 150 # of the simulated network
days: 120
