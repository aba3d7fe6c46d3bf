# Heavy metals at 155 places on a flood plain of the Meuse: gstat's classic example. No dates.
name: meuse
place: the Meuse flood plain
loader: meuse
start: null
end: null
metal: zinc # or cadmium, copper, lead
