"""The figure of a variance that follows the place and the season."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Picture, Section
from pmtorch.report.style import MONTHS
from pmtorch.tasks.runs.run import Run

LEAST_RANGE = 1.2
TICKS = (0.33, 0.5, 0.7, 0.85, 1, 1.2, 1.4, 2, 3)


def section(run: Run) -> Section:
    """Map the month in which places differ most, and the one least like it."""
    network = run.model.network
    table = run.tables["regional_variance"].pivot(index="station", columns="month")["sd_ratio"]
    logs = np.log(table.reindex(network.stations.index))
    first = logs.std().idxmax()
    months = sorted({first, logs.sub(logs[first], axis=0).abs().mean().idxmax()})
    widest = max(float(np.exp(logs.abs().max(axis=None))), LEAST_RANGE)
    figure, maps = map_panels(network, len(months))
    style: dict[str, Any] = {
        "cmap": "RdBu_r",
        "norm": LogNorm(1 / widest, widest),
        "linewidths": 0.2,
    }
    style["s"] = np.clip(6000 / len(logs), 8, 46)
    for axes, month in zip(maps, months, strict=True):
        label = "times as wide" if axes is maps[-1] else None
        draw_stations(axes, network, np.exp(logs[month]), label, **style)
        axes.set_title(MONTHS[month - 1])
    bar = maps[-1].child_axes[0].yaxis
    bar.set_ticks([tick for tick in TICKS if 1 / widest <= tick <= widest])
    bar.set_major_formatter(StrMethodFormatter("{x:g}"))
    bar.set_minor_formatter(NullFormatter())
    caption = (
        "The width of the intervals around each station, beside what one variance for the whole "
        "map would give. regional_variance.csv has every month."
    )
    return Section("Spread from place to place", [Picture("regional_variance", figure, caption)])
