# Estimate the change over the years, with the weather's part removed.
#
# Examples:
#   pmtorch trend data=po_valley
#   pmtorch trend data=london data.end=2007 date=2003-02-17
#   pmtorch trend data=files data.readings=no2.csv data.stations=stations.csv data.weather=met.csv
#
# It takes all the years that the data have, unless data.start or data.end is set.

defaults:
  - common
  - geography
  - limits
  - data: london
  - _self_

data:
  start: null
  end: null
date: null # the day on which a measure began; the step there is then estimated too
inside: [] # the stations that the measure applies to, to be set against the others
weather: auto # the variables whose part is removed, as [wind,rain]; false for none
