"""Figures of sample variograms, and the section on them that `pmtorch explore` shows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pmtorch.core.network import Network
from pmtorch.report.page import Block, Notice, Picture, Section, Table
from pmtorch.report.style import BLUE, COLOURS, GREY, panels
from pmtorch.spatial import variogram as sample
from pmtorch.spatial import variogram_fit
from pmtorch.spatial.kernels import Shape
from pmtorch.spatial.variogram_fit import VariogramModel
from pmtorch.tasks.variograms import variogram

SHAPES = {
    "exponential": Shape("exponential"),
    "Matérn 1.5": Shape("matern", 1.5),
    "Gaussian": Shape("gaussian"),
    "spherical": Shape("spherical"),
}
DIRECTIONS = {0: "N–S", 45: "NE–SW", 90: "E–W", 135: "SE–NW"}
CLOUD_DOTS = 20_000
LAGS_DRAWN = (0, 1, 2, 3, 7)
# With fewer stations, bins are widened so that each still holds some pairs.
STATIONS_FOR_ALL_BINS = 45


def draw_sample(axes: Axes, table: pd.DataFrame, curves: Mapping[str, VariogramModel]) -> None:
    """Bins as dots that grow with their pairs, and models as lines."""
    sizes = 10 + 50 * table["pairs"] / table["pairs"].max()
    axes.scatter(table["distance_km"], table["semivariance"], sizes, "#222", zorder=3)
    distance = np.linspace(0, 1.03 * table["distance_km"].max(), 200)
    for label, curve in curves.items():
        axes.plot(distance, curve(distance), lw=1.3, label=label)
    if curves:
        axes.legend(fontsize=8, loc="lower right")
    _from_zero(axes)


def draw_lags(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    """A space-time variogram, as a line for each lag."""
    for lag, rows in table.groupby("lag"):
        label = f"{lag} {unit}{'s' * (lag != 1)} apart"
        axes.plot(rows["distance_km"], rows["semivariance"], ".-", lw=1, label=label)
    axes.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    _from_zero(axes)


def draw_time(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    axes.plot(table["lag"], table["semivariance"], "o-", color=BLUE, ms=4)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _from_zero(axes, f"lag, {unit}s")


def _from_zero(axes: Axes, label: str = "distance, km") -> None:
    axes.set(xlabel=label, ylabel="semivariance", xlim=(0, None))
    axes.set_ylim(0, 1.04 * axes.get_ylim()[1])


def tables(network: Network) -> dict[str, pd.DataFrame]:
    """The sample variograms that the network has the stations and days for, by file name."""
    options: dict = {"transform": _transform(network)}
    found = {}
    if sample.extent(network.xyz):
        options["bins"] = 15 if len(network.stations) >= STATIONS_FOR_ALL_BINS else 8
        found["variogram_space"] = variogram(network, **options)
        found["variogram_direction"] = variogram(network, directions=[*DIRECTIONS], **options)
    if len(network.days) > 1:
        found["variogram_time"] = variogram(network, "time", **options)
        if "bins" in options:
            lags = max(LAGS_DRAWN)
            found["variogram_spacetime"] = variogram(network, "spacetime", lags=lags, **options)
    return {name: table for name, table in found.items() if len(table)}


def _transform(network: Network) -> str:
    return "none" if (network.readings <= 0).any(axis=None) else "log"


def section(network: Network, found: Mapping[str, pd.DataFrame]) -> Section:
    """Given the network's `tables`."""
    of = "logs of the readings" if _transform(network) == "log" else "readings"
    blocks: list[Block] = []
    if "variogram_space" in found:
        blocks += _in_space(network, found["variogram_space"], found["variogram_direction"])
    if "variogram_time" in found:
        blocks.append(
            _in_time(found["variogram_time"], found.get("variogram_spacetime"), network.step)
        )
    opening = (
        f"Half the mean squared difference between two {of}, by how far apart they are. It rises "
        "from a nugget, which even neighbours differ by, to a sill, where they are unrelated."
    )
    return Section("Variograms", [opening, *blocks] if blocks else [])


def _in_space(network: Network, table: pd.DataFrame, directed: pd.DataFrame) -> list[Block]:
    shapes = SHAPES if variogram_fit.can_fit(table) else {}
    fits = {name: variogram_fit.fit(table, shape) for name, shape in shapes.items()}
    figure, (pooled, by_direction, cloud) = panels(1, 3, width=10)
    draw_sample(pooled, table, fits)
    for (direction, rows), colour in zip(directed.groupby("direction"), COLOURS, strict=False):
        line = rows["distance_km"], rows["semivariance"]
        by_direction.plot(*line, ".-", color=colour, lw=1, label=DIRECTIONS[int(direction)])
    by_direction.legend(fontsize=8)
    _from_zero(by_direction)
    share = _draw_cloud(cloud, network)
    pooled.set_title("In space")
    by_direction.set_title("By direction")
    cloud.set_title("Cloud" if share >= 1 else f"Cloud, {share:.2%} of the pairs")
    caption = "Larger dots hold more pairs. The cloud has a dot for each two stations."
    step = network.step
    days = f" Pairs are of one {step}, pooled over the {step}s." if len(network.days) > 1 else ""
    picture = Picture("variograms_space", figure, caption + days)
    if not fits:
        return [picture, Notice("There are too few pairs of stations to fit a variogram model.")]
    best = min(fits.values(), key=lambda fit: fit.misfit)
    return [picture, fits_table(fits), *map(Notice, best.warnings)]


def _draw_cloud(axes: Axes, network: Network) -> float:
    """Returns the share of the pairs that it drew."""
    values, km = network.readings.to_numpy(), network.xyz
    values = np.log(values) if _transform(network) == "log" else values
    share = CLOUD_DOTS / (len(km) * (len(km) - 1) / 2)
    dots = sample.cloud(km, values, sample.extent(km), share)
    alpha = float(np.clip(30 / np.sqrt(len(dots) + 1), 0.2, 1))
    axes.scatter(dots["distance_km"], dots["semivariance"], 4, GREY, alpha=alpha, linewidths=0)
    _from_zero(axes)
    return share


def fits_table(fits: Mapping[str, VariogramModel]) -> Table:
    rows = [
        (name, fit.noise_variance, fit.field_variance, fit.phi, fit.range_km, fit.misfit)
        for name, fit in fits.items()
    ]
    columns = ["model", "nugget", "partial sill", "φ, km", "range, km", "misfit"]
    table = pd.DataFrame(rows, columns=columns).sort_values("misfit")
    return Table(table, "Least-squares fits with weights of pairs / distance², the closest first.")


def _in_time(table: pd.DataFrame, both: pd.DataFrame | None, step: str) -> Picture:
    figure, charts = panels(1, 1 if both is None else 2, sharey=True)
    if both is not None:
        draw_lags(charts[1], both[both["lag"].isin(LAGS_DRAWN)], step)
        charts[1].set(title="In space and time", ylabel="")
        charts[1].set_autoscaley_on(True)
    draw_time(charts[0], table, step)
    charts[0].set_title("In time")
    charts[0].set_ylim(0, max(charts[0].get_ylim()[1], 1.04 * table["semivariance"].max()))
    caption = f"In time, each station is paired with itself some {step}s later."
    return Picture("variograms_time", figure, caption)
