title: the US EPA's AQS archive
has: [State Code, County Code, Site Num, POC, Date Local]
columns:
  station: [State Code+County Code+Site Num]
omit:
  Event Type: [Excluded, Events Excluded, Concurred Events Excluded]
  Sample Duration: [1 HOUR]
clock: standard
assumes: exceptional events count; a site's instruments are averaged
