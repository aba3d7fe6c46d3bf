# What every data set takes. See docs/maps.md.
data:
  place: null # what titles call the region; by default the data's name
  # data.layers.NAME=FILE: a GeoTIFF or NetCDF covariate. population may also be polygons, and
  # takes a unit: {file: FILE, unit: residents}, per_km2 or per_hectare.
  layers: {}
  reference: null # the instrument, or a list of them, whose stations are monitors; others are sensors
  references_only: false # true leaves the sensors out
  zones: null # named polygons: GeoJSON, a shapefile or a GeoPackage
  land: auto # with no border or zones, maps end at national borders and lakes; null refuses that
