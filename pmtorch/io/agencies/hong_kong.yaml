title: Hong Kong EPD's download
has: [DATE, STATION, RSP, FSP]
pollutants: {RSP: PM10, FSP: PM2.5}
assumes: RSP is PM10 and FSP is PM2.5
