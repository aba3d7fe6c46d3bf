# Heavy metals at 155 places on a flood plain of the Meuse: gstat's classic example. No dates.
name: meuse
loader: meuse
start: null
end: null
metal: zinc # or cadmium, copper, lead
