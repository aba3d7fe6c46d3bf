title: the EEA's list of sampling points
has: [Air Quality Station EoI Code, Sampling Point Id, Air Pollutant, Longitude, Latitude]
