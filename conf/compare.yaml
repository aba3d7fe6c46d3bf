# Rank fits to the same readings by leave-one-out density.
#
# Examples:
#   pmtorch compare 'runs=[runs/m1,runs/m2,runs/m3]'
#   pmtorch compare 'runs=[runs/m3,runs/spacetime]' out=runs/ranking

defaults: [common, _self_]

runs: [] # folders of fits to the same readings
