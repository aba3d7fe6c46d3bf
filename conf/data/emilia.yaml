# ARPAE's 49 stations in Emilia-Romagna, 2018.
name: emilia
place: Emilia-Romagna
loader: emilia
start: null
end: null
correct_coordinates: false # the published results used five misplaced stations as they are
