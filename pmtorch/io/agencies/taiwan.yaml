title: Taiwan's yearly download
has: [測站, 日期, 測項]
missing: ["?#", "?*", "?x", "?A", x, A]
# These write calm and no rain as codes.
omit:
  測項: [RAINFALL, WIND_DIREC, WD_HR]
assumes: "a value marked #, *, x or A is invalid"
