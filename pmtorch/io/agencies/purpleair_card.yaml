title: PurpleAir's SD card
has: [UTCDateTime, mac_address, firmware_ver]
instrument: PurpleAir
columns: {station: mac_address, date: UTCDateTime}
channels:
  PM2.5: [pm2_5_cf_1 & pm2_5_cf_1_b, pm2_5_cf_1, pm2_5_atm & pm2_5_atm_b, pm2_5_atm]
  PM10: [pm10_0_cf_1 & pm10_0_cf_1_b, pm10_0_cf_1, pm10_0_atm & pm10_0_atm_b, pm10_0_atm]
  PM1: [pm1_0_cf_1 & pm1_0_cf_1_b, pm1_0_cf_1, pm1_0_atm & pm1_0_atm_b, pm1_0_atm]
  humidity: current_humidity
  temperature: current_temp_f
column_units: {temperature: °F}
stamps: start
clock: UTC
assumes: the columns labelled CF=1 are taken, uncalibrated; channels A and B are averaged
