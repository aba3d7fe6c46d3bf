title: the Spanish networks' exchange format
has: [PROVINCIA, MUNICIPIO, ESTACION, MAGNITUD]
pollutants: {1: SO2, 6: CO, 7: NO, 8: NO2, 9: PM2.5, 10: PM10, 12: NOx, 14: O3, 30: benzene}
valid_flags: [V]
assumes: only the flag V is good; H01 is the hour that ends at 01:00
