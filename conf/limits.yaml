# µg/m³: `daily` may be passed on `days` days a year; `yearly` bounds the annual mean.
# The WHO's daily value is a 99th percentile, taken here as 3 days.
limits:
  pm10:
    eu_2008: {label: EU today, daily: 50, days: 35, yearly: 40}
    eu_2030: {label: EU from 2030, daily: 45, days: 18, yearly: 20}
    who_2021: {label: WHO guideline, daily: 45, days: 3, yearly: 15}
  pm25:
    eu_2008: {label: EU today, daily: null, days: null, yearly: 25}
    eu_2030: {label: EU from 2030, daily: 25, days: 18, yearly: 10}
    who_2021: {label: WHO guideline, daily: 15, days: 3, yearly: 5}
