"""Whole commands at the size of a country: their time, and their peak memory."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from common import command, one_core, require, section

# The simulated files carry no border, so the simulation's mesh must not use one.
MESH = "model=spde model.covariates=altitude model.mesh.inner_edge=25 model.mesh.border=false"
RECOVERED = ["noise_variance", "field_variance", "range_km", "pacf[1]", "beta[altitude]"]
MOST_SDS_APART = 3


def main(folder: Path) -> None:
    command(f"simulate {MESH} stations=2000 days=90 out=made", folder)
    files = "data=files data.readings=made/readings.csv data.stations=made/stations.csv"
    jobs = {
        "italy": (
            "Plain `spacetime` on `italy`, 355 stations and 365 days",
            "train model=spacetime data=italy model.transform=log model.short_field=false "
            "model.height=false model.solver=exact",
        ),
        "map": (
            "A map of one day from it, in cells of 5 km",
            "predict run=italy cell_km=5 date=2018-01-30",
        ),
        "mesh": ("`spde` on 2,000 simulated stations and 90 days", f"train {MESH} {files}"),
        "year": (
            "`experiment=dallabona2023`, AR(3), on all 365 days",
            "train experiment=dallabona2023 data.end=2018-12-31",
        ),
    }
    rows = []
    for out, (label, line) in jobs.items():
        seconds, gb = command(f"{line} out={out}", folder)
        metrics = folder / out / "metrics.json"
        health = (
            ("no", "yes")[json.loads(metrics.read_text())["healthy"]] if metrics.exists() else ""
        )
        rows.append([label, f"{seconds:,.0f}", f"{gb:.2f}", health])
        print(*rows[-1], file=sys.stderr)
    truth, found = (
        pd.read_csv(folder / name, index_col="parameter").loc[RECOVERED]
        for name in ("made/truth.csv", "mesh/summary.csv")
    )
    apart = ((found["mean"] - truth["value"]) / found["sd"]).abs()
    require(
        apart.max() < MOST_SDS_APART, f"the truth and the fit, by {apart.round(1).to_dict()} sd"
    )
    section(
        "Large fits",
        "Whole commands, report included, on one core. The 2,000 stations are simulated and fitted "
        "on one mesh, with edges of 25 km. The hyperparameters and altitude effect come within "
        f"{apart.max():.1f} posterior sd of the truth.",
        ["Job", "Seconds", "Peak GB", "Healthy"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    with TemporaryDirectory() as name:
        main(Path(name))
