title: the US EPA's list of sites
has: [State Code, County Code, Site Number, Latitude, Longitude]
columns:
  station: [State Code+County Code+Site Number]
covariates: [Land Use]
assumes: every datum is taken as WGS84
