# ISPRA's 142 stations in Piemonte, Lombardia, Veneto and Emilia-Romagna, 2013 to 2020.
name: po_valley
place: the Po Valley
loader: ispra
start: 2018-01-01
end: 2018-12-31
extent: po_valley
floor: 1 # µg/m³ given to readings of zero or less
