grid: null # default: the data set's own grid, or else cells of a size that suits the region
cell_km: null
altitude: null # a GeoTIFF or NetCDF file of altitude in metres, in place of the run's own relief
valid: # cells outside [low, high] stay blank; auto is the stations' range, as far again each way
  altitude: null
area: auto # what the cells are taken to be; auto is rural or urban by their residents, if known
type: background
