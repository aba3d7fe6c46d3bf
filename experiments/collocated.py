"""Real sensors beside monitors, at default settings. Name some of STUDIES, or none for all.

The files are read from PMTORCH_DATA/sensors: PurpleAir's sensors beside the US EPA's monitors, and
those of Denver's Love My Air.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pmtorch

# The list of sites lacks Swansea, so that sensor is put at the monitor that follows it in the file.
DENVER_SITES = {
    "NJH CS Collo (CS1)": "NJH",
    "NJH": "NJH",
    "I-25 Glo Collo (CS2)": "I25_Globeville",
    "I-25 Glo Collo (CS3)": "I25_Globeville",
    "I-25 Glo Collo (CS4)": "I25_Globeville",
    "I-25 Globeville": "I25_Globeville",
    "La Casa Collo (CS5)": "LaCasa",
    "La Casa": "LaCasa",
    "Swansea Elementary Collo (CS7)": "I25_Denver",
    "I-25 Denver": "I25_Denver",
}


def folder() -> Path:
    return Path(os.environ["PMTORCH_DATA"], "sensors")


def collocated_pairs() -> pmtorch.Network:
    """The file has no coordinates, so the pairs are laid out 300 km apart."""
    rows = pd.read_csv(next(folder().glob("DAILY90*.csv")), parse_dates=["DAILY"])

    def wide(column: str, instrument: str) -> pd.DataFrame:
        table = rows.pivot(index="DAILY", columns="sensor_index", values=column)
        return table.add_prefix(f"{instrument} ")

    columns = {"reference": "conc", "PurpleAir": "A_B_Avg"}
    readings = pd.concat([wide(column, name) for name, column in columns.items()], axis=1)
    pairs = rows["sensor_index"].nunique()
    y, x = 300.0 * np.array(np.divmod(np.tile(range(pairs), 2), 6))
    about = {"x": x, "y": y, "instrument": np.repeat(list(columns), pairs)}
    weather = {"humidity": "humidity_a", "temperature": "temp_Celsius"}
    return pmtorch.Network(
        pd.DataFrame(about, readings.columns),
        readings.where(readings > 0),
        {name: wide(column, "PurpleAir") for name, column in weather.items()},
        crs="km",
        pollutant="PM2.5",
    )


def corrected_without(whole: pmtorch.Network, monitors: pd.Index) -> pd.DataFrame:
    """Hide these monitors from the whole fit, and return their sensors' series beside them."""
    result = pmtorch.fit(whole.select(whole.stations.index.drop(monitors)), "spacetime")
    parts = []
    for monitor in monitors:
        sensor = monitor.replace("reference", "PurpleAir")
        corrected = result.tables["corrected"]
        own = corrected[corrected["station"] == sensor].set_index("date")
        by_epa = 0.524 * own["observed"] - 0.0862 * whole.weather["humidity"][sensor] + 5.75
        parts.append(own.assign(truth=whole.readings[monitor], epa=by_epa))
    return pd.concat(parts).dropna(subset="truth")


def purpleair() -> None:
    whole = collocated_pairs()
    monitors = whole.stations.query("instrument == 'reference'").index
    table = pd.concat(corrected_without(whole, pd.Index([monitor])) for monitor in monitors)
    errors = table[["observed", "epa", "mean"]].sub(table["truth"], axis=0)
    scores = pd.DataFrame({"rmse": errors.pow(2).mean() ** 0.5, "bias": errors.mean()})
    held = table["truth"].between(table["q2.5"], table["q97.5"]).mean()
    print(f"{len(table):,} days of sensors left out. The 95% intervals hold {held:.1%}.")
    print(scores.round(3), flush=True)


def denver_hours() -> pmtorch.Network:
    sites = pd.read_csv(folder() / "Collo_LatLon.csv", index_col="Sensor")
    stations = sites.loc[list(DENVER_SITES.values())].assign(station=list(DENVER_SITES))
    files = {"readings": folder() / "Raw_collocated_data.csv"}
    return pmtorch.load_data(
        "files", stations=stations.reset_index(drop=True), step="hour", **files
    )


def denver() -> None:
    result = pmtorch.fit(denver_hours(), "spacetime", out="runs/denver", overwrite=True)
    huge = result.tables["corrected"].query("observed > 1000")
    print(f"{result}\nOf {len(huge)} hours above 1,000, {huge['nonsense'].sum()} are left out.")
    print(result.tables["sensors"].round(2).to_string())
    scores = result.validate(folds=4).overall.set_index("method")
    print(scores[["rmse", "bias", "crps", "coverage"]].round(3), flush=True)


STUDIES = {study.__name__: study for study in (purpleair, denver)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
