title: PurpleAir's history
has: [time_stamp]
has_one_of: [sensor_index, pm2.5_cf_1, pm2.5_cf_1_a, pm2.5_atm, pm2.5_atm_a, pm2.5_alt, pm2.5_alt_a]
instrument: PurpleAir
columns: {station: sensor_index, date: time_stamp}
file_name: '^(?P<station>\d+) \d{4}-'
channels:
  PM2.5: [
    pm2.5_cf_1, pm2.5_cf_1_a & pm2.5_cf_1_b, pm2.5_cf_1_a, pm2.5_cf_1_b,
    pm2.5_atm, pm2.5_atm_a & pm2.5_atm_b, pm2.5_atm_a, pm2.5_atm_b,
    pm2.5_alt, pm2.5_alt_a & pm2.5_alt_b, pm2.5_alt_a, pm2.5_alt_b,
    pm2.5, pm2.5_a & pm2.5_b, pm2.5_a, pm2.5_b,
  ]
  PM10: [
    pm10.0_cf_1, pm10.0_cf_1_a & pm10.0_cf_1_b, pm10.0_cf_1_a, pm10.0_cf_1_b,
    pm10.0_atm, pm10.0_atm_a & pm10.0_atm_b, pm10.0_atm_a, pm10.0_atm_b,
    pm10.0, pm10.0_a & pm10.0_b, pm10.0_a, pm10.0_b,
  ]
  PM1: [
    pm1.0_cf_1, pm1.0_cf_1_a & pm1.0_cf_1_b, pm1.0_cf_1_a, pm1.0_cf_1_b,
    pm1.0_atm, pm1.0_atm_a & pm1.0_atm_b, pm1.0_atm_a, pm1.0_atm_b,
    pm1.0, pm1.0_a & pm1.0_b, pm1.0_a, pm1.0_b,
  ]
  humidity: [humidity, humidity_a & humidity_b, humidity_a, humidity_b]
  temperature: [temperature, temperature_a & temperature_b, temperature_a, temperature_b]
  pressure: [pressure, pressure_a & pressure_b, pressure_a, pressure_b]
column_units: {temperature: °F, altitude: ft}
stamps: start
clock: UTC
assumes: CF=1 is taken before ATM, uncalibrated; channels A and B are averaged; temperatures are in °F
