"""How the cost of one log density and its gradient grows."""

from typing import Any

import torch
from common import model_of, one_core, section, timed

from pmtorch.inference.target import Target

PLAIN = ["model.transform=log", "model.short_field=false", "model.height=false"]
BARE = ["model=spde", "model.station_effects=false"]
MESH = [*BARE, "model.mesh.inner_edge=25", "data.days=90", "data.holdout=0"]
PAIRS = {
    "m3, seven times the years": [
        ["model=m3", "data=po_valley", f"data.start={first}", f"data.end={last}"]
        for first, last in [(2018, 2018), (2014, 2020)]
    ],
    "spde, ten times the days": [[*BARE, f"data.days={n}"] for n in (365, 3650)],
    "spde, ten times the days, few stations": [
        [*BARE, "data.stations=24", f"data.days={n}"] for n in (182, 1820)
    ],
    "spde, twice the stations on one mesh": [[*MESH, f"data.stations={n}"] for n in (1000, 2000)],
}


def gradient_seconds(model: Any, repeats: int) -> float:
    target = Target(model)
    return timed(lambda: target.with_gradient(target.start[None]), repeats)[0]


def growth() -> None:
    rows = []
    for label, pair in PAIRS.items():
        models = [model_of(*settings) for settings in pair]
        times = [gradient_seconds(model, 300 if "m3" in label else 7) for model in models]
        sizes = ["{1:,} × {0:,}".format(*model.network.readings.shape) for model in models]
        milliseconds = " and ".join(f"{1000 * seconds:,.1f}" for seconds in times)
        rows.append([label, " and ".join(sizes), milliseconds, f"{times[1] / times[0]:.2f}"])
    section(
        "Growth",
        "One log density and its gradient, the best of several, on one core. m3 is on `po_valley`, "
        "and spde on `demo`.",
        ["Case", "Stations × days", "ms", "Ratio"],
        rows,
    )


def against_arithmetic() -> None:
    rows = []
    for name in ("model.station_effects=false model.lasting_field=false", ""):
        model = model_of(
            "model=spacetime", "data=italy", "model.solver=exact", *PLAIN, *name.split()
        )
        days, size = model.network.readings.shape
        matrix = torch.randn(2 * size, size, dtype=torch.float64).T.cov()

        def factorise(matrix: torch.Tensor = matrix, days: int = days) -> None:
            for _ in range(days):
                torch.cholesky_inverse(torch.linalg.cholesky(matrix))

        floor, seconds = timed(factorise, 3)[0], gradient_seconds(model, 3)
        label = "without lasting effects" if name else "as it comes"
        rows.append([label, f"{seconds:.2f}", f"{floor:.2f}", f"{seconds / floor:.1f}"])
    section(
        "A national gradient",
        f"One AR(1) log density and its gradient on `italy` ({size} stations, {days} days), beside "
        f"{days} Cholesky factorisations and inversions of that size. The best of three, on one "
        "core.",
        ["Plain `spacetime`", "Gradient, s", "Factorisations, s", "Ratio"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    growth()
    against_arithmetic()
