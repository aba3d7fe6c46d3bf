title: PurpleAir's list of sensors
has: [sensor_index, latitude, longitude]
lists_stations: true
instrument: PurpleAir
columns: {station: sensor_index}
column_units: {altitude: ft}
omit:
  location_type: [1, inside]
assumes: altitudes are in feet; sensors indoors are left out
