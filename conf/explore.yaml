# Look at a network before fitting: its gaps, seasons and exceedances.
#
# Examples:
#   pmtorch explore data=emilia
#   pmtorch explore data=po_valley data.start=2014 data.end=2020
#   pmtorch explore data=files data.readings=pm10.csv data.stations=stations.csv
#
# The cleaned data are written beside the page, as readings.csv and stations.csv.

defaults:
  - common
  - geography
  - limits
  - _self_
  - data: demo
