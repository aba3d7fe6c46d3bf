"""The sparse factor beside SuperLU, and the sparse solver beside the dense one."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from common import one_core, require, section
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

import pmtorch
from pmtorch import parts
from pmtorch.inference.target import Target
from pmtorch.models.sums.bound import Sum
from pmtorch.spatial.sparse import to_scipy

HOST = torch.device("cpu")
RANGE_KM = 150.0
# Of the stations, and the inner edge of their mesh in km.
DAILY_CASES = [(25, 60), (50, 15), (200, 15), (200, 4)]
LASTING_STATIONS = [50, 100, 200, 500, 2000]
SECONDS_EACH = 1.0
BEST_READ_DAY = "2014-12-19"


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the shortest of as many runs as a second holds, and of three at least."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < SECONDS_EACH:
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def daily_row(stations: int, edge: float) -> list:
    """Time K⁻¹ at the stations and its slope in κ², which a space-time gradient needs."""
    network = pmtorch.load_data("demo", stations=stations, days=2)
    model = Sum.of(network, pmtorch.Model(parts.MeshField(mesh={"inner_edge": edge})), HOST)
    (field,) = model.parts.latent.daily
    columns = field.triangulation.projection(network.km).T.toarray(order="C")
    mass = field.elements.mass[:, None]
    stiffness = to_scipy(field.elements.stiffness)
    kappa_squared = 8 / RANGE_KM**2
    operator = (kappa_squared * diags_array(mass[:, 0]) + stiffness).tocsc()

    def ours() -> float:
        range_km = model.tensor(RANGE_KM).requires_grad_()
        matern = field.at({"field_range_km": range_km, "field_variance": model.tensor(1)})
        total = matern.roots(torch.from_numpy(columns)).square().sum()
        return float(torch.autograd.grad(total, range_km)[0])

    def superlu() -> float:
        factors = splu(operator, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        solved = factors.solve(columns)
        weighted = mass * solved
        slope = (weighted * (solved - 2 * kappa_squared * factors.solve(weighted))).sum()
        return -8 * np.pi * slope * kappa_squared / RANGE_KM

    require(np.isclose(ours(), superlu()), f"{ours()} and {superlu()}")
    own, theirs = cpu_seconds(ours), cpu_seconds(superlu)
    sizes = [stations, f"{field.elements.size:,}"]
    return [*sizes, f"{1000 * own:.2f}", f"{1000 * theirs:.2f}", f"{theirs / own:.1f}"]


def lasting_row(stations: int) -> list:
    network = pmtorch.load_data("demo", stations=stations, days=2)
    seconds = []
    gradients = []
    for solver in ("sparse", "exact"):
        model = Sum.of(network, pmtorch.Model(parts.MeshField(None), solver=solver), HOST)
        target = Target(model)
        gradient = partial(target.with_gradient, target.start[None])
        gradients.append(gradient()[1])
        seconds.append(cpu_seconds(gradient))
    require(torch.allclose(*gradients, rtol=1e-4), str(gradients))
    sizes = [f"{stations:,}", f"{model.parts.latent.lasting[0].elements.size:,}"]
    return [*sizes, *(f"{1000 * x:.1f}" for x in seconds), f"{seconds[1] / seconds[0]:.1f}"]


def usa_rows() -> list[list]:
    network = pmtorch.load_data("usa", start=BEST_READ_DAY, end=BEST_READ_DAY)
    fields = {
        "A dense Matérn kernel, ν = 1": parts.Field(parts.IsotropicKernel("matern1"), ar=None),
        "The default mesh": parts.MeshField(None),
        "Edges of 50 km": parts.MeshField(None, mesh={"inner_edge": 50, "outer_edge": 800}),
    }
    rows = []
    for label, field in fields.items():
        started = time.process_time()
        result = pmtorch.fit(network, pmtorch.Model(field), device="cpu")
        seconds = time.process_time() - started
        range_km = result.summary.loc["lasting_practical_range_km", "mean"]
        scores = result.validate("stations", folds=10).scores.iloc[0]
        figures = f"{range_km:,.0f}", f"{scores['rmse']:.2f}", f"{scores['coverage']:.1%}"
        rows.append([label, f"{seconds:.1f}", *figures])
    return rows


def main() -> None:
    section(
        "A mesh's solves",
        "What one gradient of a space-time model asks of its mesh: a factor, and two solves for "
        "each station. CPU time on one core.",
        ["Stations", "Vertices", "pmtorch, ms", "SuperLU, ms", "Times pmtorch's"],
        [daily_row(*case) for case in DAILY_CASES],
    )
    section(
        "A lasting field on a mesh",
        "One gradient of `MeshField(ar=None)` on its default mesh. CPU time on one core.",
        ["Stations", "Vertices", "`solver=sparse`, ms", "`solver=exact`, ms", "Times sparse"],
        [lasting_row(stations) for stations in LASTING_STATIONS],
    )
    section(
        "One day of `usa`",
        f"A lasting field on {BEST_READ_DAY}, in 10 folds of stations. CPU time on one core.",
        ["Field", "Fit, s", "Practical range, km", "RMSE, µg/m³", "95% intervals cover"],
        usa_rows(),
    )


if __name__ == "__main__":
    one_core()
    main()
