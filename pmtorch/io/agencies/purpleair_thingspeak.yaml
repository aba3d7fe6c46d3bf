title: PurpleAir's ThingSpeak export
has: [created_at, UptimeMinutes]
instrument: PurpleAir
columns: {date: created_at}
file_name: '(?P<station>.+) \(\w+\) \((?P<lat>-?[\d.]+) (?P<lon>-?[\d.]+)\) Primary'
channels:
  PM2.5: [PM2.5_CF1_ug/m3, PM2.5_CF_1_ug/m3, PM2.5_ATM_ug/m3, PM2.5_CF_ATM_ug/m3]
  PM10: [PM10.0_CF1_ug/m3, PM10.0_CF_1_ug/m3, PM10.0_ATM_ug/m3, PM10.0_CF_ATM_ug/m3]
  PM1: [PM1.0_CF1_ug/m3, PM1.0_CF_1_ug/m3, PM1.0_ATM_ug/m3, PM1.0_CF_ATM_ug/m3]
  humidity: Humidity_%
  temperature: Temperature_F
  pressure: Pressure_hpa
column_units: {temperature: °F}
stamps: start
clock: UTC
assumes: the column labelled CF=1 is taken, uncalibrated; each channel's file is a sensor, outdoors
