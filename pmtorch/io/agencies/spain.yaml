title: the Spanish networks' exchange format
has: [PROVINCIA, MUNICIPIO, ESTACION, MAGNITUD]
pollutants: {1: SO2, 6: CO, 7: NO, 8: NO2, 9: PM2.5, 10: PM10, 12: NOx, 14: O3, 30: benzene}
unit: {CO: mg/m3, SO2: ug/m3, NO: ug/m3, NO2: ug/m3, NOx: ug/m3, O3: ug/m3, benzene: ug/m3}
valid_flags: [V]
assumes: only the flag V is good; H01 is the hour that ends at 01:00
