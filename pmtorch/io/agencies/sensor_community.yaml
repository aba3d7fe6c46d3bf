title: Sensor.Community's archive
has: [sensor_id, sensor_type, timestamp, P1, P2]
instrument: Sensor.Community
columns: {pollutant: none}
pollutants: {P0: PM1, P1: PM10, P2: PM2.5}
missing: [unavailable, unknown]
clock: UTC
assumes: P1 is PM10 and P2 is PM2.5, uncalibrated; days are in UTC
