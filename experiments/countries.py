"""Maps of annual means at default settings. Name some of STUDIES, or none for all.

Poland's workbooks (GIOŚ) and its raster of residents are read from PMTORCH_DATA/poland.
"""

import json
import os
import sys
import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import pmtorch

SURE = 0.95
CELLS_KM = (20, 8, 4, 2)
BANDS = (-130, -115, -104, -90, -80, -60)  # of longitude


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(3).to_string()}\n", flush=True)


def load(name: str) -> pmtorch.Network:
    if name == "emilia":
        return pmtorch.load_data(name, correct_coordinates=True)
    if not name.startswith("Poland"):
        return pmtorch.load_data(name)
    folder = Path(os.environ["PMTORCH_DATA"], "poland")
    layers = {"population": folder / "residents_proxy.tif"} if "raster" in name else {}
    files = {"readings": folder / "2019_PM10_24g.xlsx", "stations": folder / "Metadane.xlsx"}
    return pmtorch.load_data("files", layers=layers, **files)


@cache
def fitted(name: str) -> pmtorch.Result:
    return pmtorch.fit(load(name), "spacetime")


def errors() -> None:
    for name in ("Poland", "Poland with a raster", "emilia", "po_valley", "italy"):
        scores = fitted(name).validate(as_map=True).overall.set_index("method")
        show(f"{name}, left out as cells", scores[["annual_rmse", "bias", "rmse", "coverage"]])


def sizes() -> None:
    result = fitted("Poland")
    background = result.network.stations.query("type == 'background'").index
    residents = {}
    for cell_km in CELLS_KM:
        found = result.assess(cell_km=cell_km, folds=0)
        whole = found.zones.query("zone == 'all' and quantity == 'residents'")
        residents[cell_km] = whole.set_index("standard")["mean"] / 1e6
        chances = found.stations.set_index("station").loc[background]
        sure = {key: (chances[f"p_{key}"] >= SURE).sum() for key in whole["standard"]}
        missed = found.contradicted.query("p_station > p_cell")["standard"].value_counts()
        table = pd.DataFrame({"sure": sure, "in a cell under 5%": missed}).fillna(0)
        show(f"Poland's background stations that break a limit, at {cell_km} km", table)
    show("Million residents above each limit, by cell_km", pd.DataFrame(residents))


def towns() -> None:
    """The same readings and border as plain files, which get the world's towns and relief."""
    emilia = load("emilia")
    with TemporaryDirectory() as folder:
        border = Path(folder, "border.geojson")
        border.write_text(json.dumps(emilia.border.__geo_interface__))
        readings = emilia.readings.stack().dropna().rename("pm10").reset_index()
        stations = emilia.stations.reset_index()
        plain = pmtorch.load_data("files", readings=readings, stations=stations, border=border)
    results = {"1 km grids": fitted("emilia"), "towns": pmtorch.fit(plain, "spacetime")}
    columns = {}
    for name, result in results.items():
        zones = result.assess(folds=0).zones.query("zone == 'all'")
        columns[name] = zones.set_index(["standard", "quantity"])["mean"]
    table = pd.DataFrame(columns)
    show("Emilia", table.assign(ratio=table["towns"] / table["1 km grids"]))


def intervals() -> None:
    """Five folds of stations, with one variance for the whole map and as `auto` chooses."""
    for name in ("usa", "italy", "po_valley", "emilia"):
        plain = pmtorch.fit(load(name), {"name": "spacetime", "regional_variance": False})
        results = {"one variance": plain, "auto": fitted(name)}
        found = {key: result.validate(folds=5) for key, result in results.items()}
        scores = pd.DataFrame({key: own.overall.iloc[0] for key, own in found.items()}).T
        chosen = fitted(name).config["model"]["regional_variance"]
        show(f"{name}; auto is {chosen}", scores[["crps", "coverage", "coverage_50"]].astype(float))
        for key, own in found.items() if name == "usa" else ():
            table = own.predictions
            held = table["observed"].between(table["q2.5"], table["q97.5"])
            band = pd.cut(table["station"].map(plain.network.stations["lon"]), BANDS)
            winter = table["date"].dt.month.isin([12, 1, 2]).rename("winter")
            show(f"95% intervals, {key}", held.groupby([winter, band]).mean().unstack())


STUDIES = {study.__name__: study for study in (errors, sizes, towns, intervals)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
