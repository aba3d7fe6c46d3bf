# Find readings and stations that look faulty beside their neighbours.
#
# Examples:
#   pmtorch screen data=po_valley
#   pmtorch screen data=files data.readings=pm10.csv data.stations=stations.csv
#
# Nothing is removed. Each finding comes with the data.exclude that would leave it out.

defaults:
  - common
  - geography
  - _self_
  - data: demo

pictures: 100 # the most findings to draw, the grave ones first
