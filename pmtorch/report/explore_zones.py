"""The readings zone by zone."""

import numpy as np
import pandas as pd

from pmtorch.core.network import Network
from pmtorch.report.explore_figures import DAYS_DRAWN_SINGLY, unit
from pmtorch.report.page import Block, Picture, Table
from pmtorch.report.style import BLUE, GREY, date_axis, panels

MOST_DRAWN = 24
LONGEST_NAME = 36


def blocks(network: Network, zones: dict[str, pd.Index], table: pd.DataFrame) -> list[Block]:
    """`zones` have their stations, and `table` their figures."""
    shown = Table(table, "Of the stations' own means. A station counts once, whatever its gaps.")
    return [*([_series(network, zones)] if len(network.days) > 1 else []), shown]


def _series(network: Network, zones: dict[str, pd.Index]) -> Picture:
    readings = network.readings.resample("D").mean() if network.clock.hourly else network.readings
    if long := len(readings) > DAYS_DRAWN_SINGLY:
        readings = readings.resample("MS").mean().shift(14, freq="D")
    readings = readings.dropna(how="all")
    largest = sorted(zones, key=lambda zone: -len(zones[zone]))[:MOST_DRAWN]
    drawn, columns = [zone for zone in zones if zone in largest], 2 if len(zones) < 9 else 3
    rows = -(-len(drawn) // columns)
    figure, charts = panels(rows, columns, 1.5 * rows + 0.4, 4.8 + 1.6 * columns, sharey=True)
    for axes, zone in zip(charts, drawn, strict=False):
        own = readings[zones[zone]]
        axes.plot(own.index, own.to_numpy(), color=GREY, lw=0.3, alpha=0.5)
        axes.plot(own.mean(axis=1).dropna(), color=BLUE, lw=0.9)
        name = zone if len(zone) <= LONGEST_NAME else f"{zone[: LONGEST_NAME - 1]}…"
        axes.set_title(f"{name} ({own.shape[1]})", size=9)
        axes.tick_params(labelsize=8)
        date_axis(axes)
        axes.xaxis.get_offset_text().set_fontsize(8)
    for axes in charts[len(drawn) :]:
        axes.remove()
    # One station's spike would flatten all the rest.
    top = max(
        np.nanquantile(readings, 0.999), *(readings[zones[z]].mean(axis=1).max() for z in drawn)
    )
    charts[0].set_ylim(min(0, np.nanmin(readings)), 1.05 * top if top > 0 else None)
    figure.supylabel(unit(network), size=10)
    caption = (
        f"{'Monthly means' if long else 'Days'} at each station in grey, and their mean in blue; "
        "the number of stations is in brackets."
    )
    if len(drawn) < len(zones):
        caption += f" These are the {len(drawn)} of {len(zones)} zones with the most stations."
    return Picture("zones", figure, caption)
