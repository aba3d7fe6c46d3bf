defaults: [common, cells, limits, _self_]

run: null # the folder of a fit
draws: 400 # of the whole year
map: true
folds: 10 # of the validation in the report; 0 for none
