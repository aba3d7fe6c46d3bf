"""The look that all figures share."""

from typing import Any

import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6b5b95", "#555555")
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#8a8f98"
WIDTH = 8.0
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
RC: dict[Any, Any] = {
    "text.parse_math": False,  # a station may be called $x$
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "savefig.dpi": 130,
}


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.2, width: float = WIDTH, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no pyplot and no display, and its axes row by row."""
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def date_axis(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def draw_band(axes: Axes, x: Any, draws: np.ndarray, colour: str, label: str) -> None:
    """The median and the 95% band of `draws` [draws, x]."""
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    axes.plot(x, middle, color=colour, label=label)


def interval_rows(axes: Axes, table: pd.DataFrame, colour: Any = BLUE) -> None:
    """A labelled row for each of `table`'s, with its q50 and its 95% interval."""
    rows = np.arange(len(table))
    axes.hlines(rows, table["q2.5"], table["q97.5"], color=colour, lw=1.6)
    axes.scatter(table["q50"], rows, color=colour, s=16, zorder=3)
    axes.set_yticks(rows, [str(label) for label in table.index])
    axes.set_ylim(len(table) - 0.4, -0.6)
    axes.grid(axis="x", color="#e8e8e8")
    axes.set_axisbelow(True)


def elements_of(summary: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows name[...] of a summary, indexed by what stands in the brackets."""
    rows = summary[summary.index.str.startswith(f"{name}[")]
    return rows.set_axis(rows.index.str.slice(len(name) + 1, -1))
