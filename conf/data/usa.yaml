# PM2.5 at the US EPA's 930 sites in the contiguous states, 2014.
name: usa
place: the United States
loader: usa
start: null
end: null
extent: contiguous # all: with Alaska, Hawaii and the Caribbean, 963 sites
floor: 1 # µg/m³ given to readings below it
