"""Dalla Bona (2023): the two AR(3) models of Emilia-Romagna, and weather in Lombardia."""

import resource

from published import beside, named_draws

import pmtorch

QUANTITIES = [
    "noise sd",
    "field sd",
    "range_km",
    "pacf 1",
    "pacf 2",
    "pacf 3",
    "altitude",
    "traffic",
]
# Tables 3.1 and 3.2, as means and sds. The second lost the minus sign of pacf 3.
PUBLISHED = {
    "dallabona2023": (
        [0.27, 1.44, 177.154, 0.78, -0.10, 0.08, -0.62, 0.22],
        [0.01, 0.10, 9.988, 0.02, 0.04, 0.04, 0.04, 0.01],
    ),
    "dallabona2023_diff": (
        [0.42, 1.50, 170.242, -0.34, -0.18, -0.25, 0.01, 0.01],
        [0.01, 0.07, 8.120, 0.02, 0.02, 0.03, 0.01, 0.01],
    ),
}

for experiment, (means, sds) in PUBLISHED.items():
    published = dict(zip(QUANTITIES, zip(means, sds, strict=True), strict=True))
    table = beside(named_draws(pmtorch.fit(experiment=experiment)), published)
    as_vertices = pmtorch.fit(experiment=experiment, model={"mesh": {"cutoff": 0.1}})
    table["stations as vertices"] = beside(named_draws(as_vertices), published)["ours"]
    print(f"{experiment}\n{table.round(3).to_string()}\n")

year = pmtorch.fit(experiment="dallabona2023", data={"end": None})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(f"{year}\n{year.metrics['inference_seconds']:.0f} s; at most {peak:.2f} GB so far.\n")

print("Lombardia is not the thesis's table, so only the signs compare: wind and rain lower PM10.")
covariates = "altitude + traffic + temperature + wind + rain + boundary_layer"
lombardia = pmtorch.fit(
    "lombardia", {"name": "spde", "station_effects": False, "covariates": covariates, "ar": 3}
)
print(f"{lombardia}\n{lombardia.summary[['mean', 'sd']].round(3).to_string()}")
