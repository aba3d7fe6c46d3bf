# What every data set takes. See docs/maps.md.
data:
  place: null # what titles call the region; by default the data's name
  layers: {} # data.layers.NAME=FILE: a GeoTIFF or NetCDF covariate
  zones: null # named polygons: GeoJSON, a shapefile or a GeoPackage
