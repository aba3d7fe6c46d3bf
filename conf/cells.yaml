grid: null # default: the data set's own grid, or else cells of a size that suits the region
cell_km: null
altitude: null # a GeoTIFF of the cells' altitude in metres
valid: # cells outside [low, high] stay blank; auto is the stations' range, as far again each way
  altitude: auto
area: urban # what the cells are taken to be
type: background
