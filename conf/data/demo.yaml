# A simulated network, made on the spot.
name: demo
place: a simulated region
loader: demo
start: null
end: null
stations: 50
holdout: 8 # further stations, kept for `validate scheme=holdout`
days: 365
step: day # or hour, with rush hours by the clocks of Rome
seed: 0
