defaults: [common, limits, _self_]

run: null # the folder of a fit
scheme: stations # or holdout, forecast, loo
folds: 10
blocks: false # leave out neighbouring stations together, not scattered ones
refit: false # fit the hyperparameters anew in each fold
until: null # forecast: the last day to forecast; by default the data's last
horizon: 7
update: null # forecast: a table of the readings after the fit, if the run holds none
threshold: null # of exceedance, in µg/m³; by default the pollutant's daily limit
