# Say where new stations would help most, or which would be missed least.
#
# Examples:
#   pmtorch site run=runs/A add=3
#   pmtorch site run=runs/A add=3 candidates=schools.csv
#   pmtorch site run=runs/A remove=3

defaults: [common, cells, _self_]

run: null # the folder of a fit
model_file: null # its model's YAML file, if that names classes of your own
add: null # how many new stations; 3 unless remove is given
remove: null # how many stations to close
candidates: null # a file of places for new stations; by default the map's supported cells
weight: auto # residents (auto, if they are known) or area; candidates aims at those, not the map
# A station represents the cells whose mean is within `share` of its own, or `least` µg/m³ if that
# is more. These are from draft guidance to Directive (EU) 2024/2881, by secondary sources.
tolerance:
  share: 0.15
  least: {pm10: 2, pm25: 1}
