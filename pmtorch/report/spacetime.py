"""The figures of spde and spacetime."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from pmtorch.models.base import Draws
from pmtorch.models.spacetime.model import VARIANCE_CYCLES, SpaceTime
from pmtorch.parts.seasons import harmonics
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Picture, Section
from pmtorch.report.readings import predictive_check
from pmtorch.report.seasonal import coefficients, station_effects
from pmtorch.report.style import BLUE, GREY, RED, date_axis, panels
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.spatial.kernels import correlation
from pmtorch.spatial.mesh import Mesh
from pmtorch.tasks.runs.run import Run

DRAWS_DRAWN = 400
DAYS_APART = 15
SCALES = {
    "log": "the log",
    "standardised": "the standardised log",
    "differenced": "the standardised daily change of the log",
}


def sections(run: Run) -> Iterator[Section]:
    model = run.model
    assert isinstance(model, SpaceTime)
    step = max(1, run.posterior.sizes["chain"] * run.posterior.sizes["draw"] // DRAWS_DRAWN)
    draws = {name: run.draws[name].flatten(0, 1)[::step].cpu() for name in model.priors}
    if "range_km" in draws:
        yield Section("The field", _field(model, draws))
    if model.options.seasonal_variance and len(model.network.days) > 1:
        yield Section("Spread through the year", [_spread(model, draws)])
    if slopes := model.mean.terms[1:]:  # the intercept would dwarf them
        yield Section("Coefficients", [coefficients(run, SCALES[model.options.transform], slopes)])
    if model.has_effects:
        yield Section("Station effects", station_effects(run, model.transform.scale))
    if model.mesh is not None:
        yield Section("The mesh", [_mesh(model, model.mesh)])
    checks = [_left_out(run.tables["pointwise"])]
    if not model.transform.differenced:
        checks.append(predictive_check(run))
    yield Section("Posterior predictive check", checks)


def _band(axes: Axes, x: np.ndarray | pd.Index, draws: np.ndarray, colour: str, label: str) -> None:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    axes.plot(x, middle, color=colour, label=label)


def _field(model: SpaceTime, draws: Draws) -> list[Block]:
    range_km = float(draws["range_km"].median())
    km = torch.linspace(0, 1.5 * range_km, 100, dtype=torch.float64)
    with torch.no_grad():
        in_space = correlation(model.kernel, km[None], draws["range_km"] / 2)[:, 0]
    pacf = draws.get("pacf", torch.zeros_like(draws["range_km"])[:, None])
    in_time = Autoregression(pacf).correlations(DAYS_APART).numpy()
    figure, (space, time) = panels(1, 2, 2.9, sharey=True)
    _band(space, km.numpy(), in_space.numpy(), BLUE, "space")
    _band(time, np.arange(DAYS_APART), in_time, BLUE, "time")
    space.set(title="Correlation in space", xlabel="km apart")
    time.set(title="Correlation in time", xlabel="days apart")
    for axes in (space, time):
        axes.axhline(0, color=GREY, lw=0.8)
    text = (
        f"What the covariates leave unexplained is shared over about {range_km:,.0f} km, and "
        f"correlates at {np.median(in_time[:, 1]):.2f} from one day to the next."
    )
    return [text, Picture("field", figure, "Medians and 95% bands.")]


def _spread(model: SpaceTime, draws: Draws) -> Picture:
    days = model.network.days[-366:]
    seasons = model.tensor(harmonics(days, VARIANCE_CYCLES)).cpu()
    figure, (axes,) = panels(height=2.8)
    none = torch.zeros_like(draws["noise_variance"])
    passing = draws.get("field_variance", none) + draws.get("local_variance", none)
    for part, variance, colour in (
        ("field", passing, BLUE),
        ("noise", draws["noise_variance"], RED),
    ):
        if f"{part}_season" in draws:
            sd = (draws[f"{part}_season"] @ seasons.T).exp() * variance.sqrt()[:, None]
            _band(axes, days, model.transform.scale * sd.numpy(), colour, part)
    date_axis(axes)
    axes.set(ylabel="sd of the log", ylim=(0, None))
    axes.legend(ncols=2)
    caption = "The field is shared between places and days; the noise is each reading's own."
    return Picture("spread", figure, caption)


def _mesh(model: SpaceTime, mesh: Mesh) -> Picture:
    figure, (whole, close) = map_panels(model.network, 2)
    close.autoscale_view()
    close.autoscale(False)
    for axes in (whole, close):
        axes.triplot(*mesh.vertices.T, mesh.triangles, color=BLUE, lw=0.3, zorder=1)
        draw_stations(axes, model.network)
    close.set_title("The stations")
    whole.set_title(f"{len(mesh.vertices):,} vertices")
    return Picture(
        "mesh", figure, "The coarse margin keeps the boundary's effect from the stations."
    )


def _left_out(pointwise: pd.DataFrame) -> Picture:
    figure, (axes,) = panels(height=2.6)
    axes.hist(pointwise["pit"], 20, range=(0, 1), density=True, color=BLUE, rwidth=0.92)
    axes.axhline(1, color=GREY, ls="--")
    axes.set(title="Each reading left out", xlabel="where the reading fell in its prediction (PIT)")
    caption = "Flat is ideal. A hump means that most readings are tamer than a few wild ones."
    return Picture("loo_pit", figure, caption)
