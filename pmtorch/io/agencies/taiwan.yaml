title: Taiwan's yearly download
has: [測站, 日期, 測項]
unit: {SO2: ppb, NO: ppb, NO2: ppb, NOx: ppb, O3: ppb, CO: ppm, CO2: ppm, CH4: ppm}
missing: ["?#", "?*", "?x", "?A", x, A]
# These write calm and no rain as codes.
omit:
  測項: [RAINFALL, WIND_DIREC, WD_HR]
assumes: "a value marked #, *, x or A is invalid"
