"""The part of a validation's page that says where and when the intervals held."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm

from pmtorch.core.network import WHOLE, Network
from pmtorch.report.page import Block, Noted, Picture, Table, unit
from pmtorch.report.style import BLUE, GREY, RED, panels
from pmtorch.tasks.scoring.coverage import LABELS, NARROW, NOMINAL, TOLERATED, WIDE
from pmtorch.tasks.scoring.scores import SEASONS
from pmtorch.tasks.validation import Validation

COLOURS = LinearSegmentedColormap.from_list("coverage", [RED, "#f7f7f7", "#56B4E9"])
LOWEST_COLOURED = 0.75
LONGEST_NAME = 28
HEADINGS = {
    "level": "predicted level",
    "n": "readings",
    "coverage": "held by 95%",
    "coverage_se": "its standard error",
    "coverage_50": "held by 50%",
}


def blocks(validation: Validation, network: Network) -> list[Block]:
    """Return the figure and the table of a validation's coverage."""
    coverage = validation.coverage
    rule = (
        f"The 95% intervals are off where they held under {TOLERATED[0]:.0%} or over "
        f"{TOLERATED[1]:.0%} of the readings, and chance cannot explain it. Chance explains much "
        "where stations or days are few, as the readings of each tend to miss together."
    )
    if validation.scheme == "forecast":
        rule += f" These are the forecasts for one {network.step} ahead."
    return [rule, _picture(coverage, network), _table(coverage)]


def _table(coverage: pd.DataFrame) -> Table:
    shown = coverage.sort_values("off", key=lambda off: off != NARROW, kind="stable")
    shown["off"] = [Noted(off, level="warning" if off == NARROW else "") for off in shown["off"]]
    shown = shown.drop(columns=[label for label in LABELS if shown[label].nunique() == 1])
    caption = "Any rows with too narrow intervals come first. coverage.csv has the same figures."
    return Table(shown.rename(columns=HEADINGS), caption)


def _picture(coverage: pd.DataFrame, network: Network) -> Picture:
    caption = (
        "The share of readings within their 95% intervals. Lines span two standard errors each "
        "way, and are orange where the intervals are too narrow."
    )
    by_region = coverage[coverage["level"] == WHOLE]
    if len(by_region) > 1:
        height = max(3.0, 1.0 + 0.36 * by_region["region"].nunique())
        figure, (places, levels) = panels(1, 2, height, width_ratios=[3, 2])
        _draw_regions(places, by_region)
        caption += " On the left, ▼ marks too narrow intervals, and ▲ too wide ones."
    else:
        figure, (levels,) = panels(height=2.4)
    _draw_levels(levels, coverage.query("region == @WHOLE and season == @WHOLE"))
    levels.set_title(f"By predicted level{unit(network, ', ')}")
    return Picture("coverage", figure, caption)


def _draw_regions(axes: Axes, rows: pd.DataFrame) -> None:
    regions = list(rows["region"].unique())
    seasons = [season for season in (WHOLE, *SEASONS) if season in set(rows["season"])]
    shares = np.full((len(regions), len(seasons)), np.nan)
    for row in rows.itertuples():
        y = regions.index(row.region)
        x = seasons.index(row.season)
        shares[y, x] = row.coverage
        mark = {NARROW: " ▼", WIDE: " ▲"}.get(row.off, "")
        weight = "bold" if mark else "normal"
        axes.text(x, y, f"{row.coverage:.0%}{mark}", ha="center", va="center", weight=weight)
    axes.imshow(shares, COLOURS, TwoSlopeNorm(NOMINAL, LOWEST_COLOURED, 1), aspect="auto")
    axes.set_xticks(range(len(seasons)), seasons, fontsize=8.5)
    names = [textwrap.fill(name, LONGEST_NAME, max_lines=2, placeholder="…") for name in regions]
    axes.set_yticks(range(len(regions)), names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_title("By region and season")


def _draw_levels(axes: Axes, rows: pd.DataFrame) -> None:
    y = np.arange(len(rows))
    percent = 100 * rows["coverage"]
    margin = 200 * rows["coverage_se"]
    colours = [RED if off == NARROW else BLUE for off in rows["off"]]
    axes.axvline(100 * NOMINAL, color=GREY, ls="--")
    axes.hlines(y, (percent - margin).clip(lower=0), (percent + margin).clip(upper=100), colours)
    axes.scatter(percent, y, color=colours, s=20, zorder=3)
    axes.set_yticks(y, rows["level"])
    axes.set(xlabel="held, %", ylim=(len(rows) - 0.5, -0.5))
