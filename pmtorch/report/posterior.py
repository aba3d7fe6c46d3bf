"""Pictures of single parameters' draws, each [chain, draw].

ArviZ 1 needs Python 3.12 and has a new interface, so each of its plots is asked for in both ways.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmtorch.report.style import WIDTH, panels

COLUMNS = 4
LONGEST_LAG = 40

Scalars = Mapping[str, np.ndarray]


def traces(scalars: Scalars, columns: int = COLUMNS) -> Figure:
    figure, charts = _grid(scalars, columns, sharex=True)
    for axes, chains in zip(charts, scalars.values(), strict=True):
        axes.plot(chains.T, lw=0.4, alpha=0.75)
    return _titled(figure, scalars)


def densities(scalars: Scalars) -> Figure:
    if _is_new(arviz := _arviz()):
        style = {"ci_prob": 0.95, "ci_kind": "hdi", "point_estimate": "median"}
        return _wrapped(arviz.plot_dist, scalars, visuals={"point_estimate_text": False}, **style)
    figure, charts = _grid(scalars)
    for axes, chains in zip(charts, scalars.values(), strict=True):
        arviz.plot_posterior(chains, hdi_prob=0.95, point_estimate=None, textsize=8, ax=axes)
        for label in list(axes.texts):  # they run into the curve, and the table has the numbers
            label.remove()
    return _titled(figure, scalars)


def autocorrelations(scalars: Scalars) -> Figure:
    longest = min(LONGEST_LAG, next(iter(scalars.values())).shape[1] - 1)
    if _is_new(arviz := _arviz()):
        return _wrapped(arviz.plot_autocorr, scalars, max_lag=longest)
    figure, charts = _grid(scalars, sharex=True, sharey=True)
    for axes, chains in zip(charts, scalars.values(), strict=True):
        arviz.plot_autocorr(chains, max_lag=longest, combined=True, ax=axes)
    charts[0].set(xlim=(-1, longest), ylim=(-0.5, 1))
    return _titled(figure, scalars)


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of that new interface
        import arviz
    return arviz


def _is_new(arviz: Any) -> bool:
    return not arviz.__version__.startswith("0.")


def _layout(count: int, columns: int) -> tuple[int, int, float, float]:
    """Rows, columns, height and width."""
    rows = -(-count // columns)
    return rows, min(columns, count), 1.5 * rows + 0.3, max(WIDTH, 2.6 * min(columns, count))


def _grid(scalars: Scalars, columns: int = COLUMNS, **shared: bool) -> tuple[Figure, list[Axes]]:
    figure, charts = panels(*_layout(len(scalars), columns), **shared)
    for axes in charts[len(scalars) :]:
        axes.remove()
    return figure, charts[: len(scalars)]


def _wrapped(plot: Any, scalars: Scalars, **options: Any) -> Figure:
    from matplotlib import pyplot

    _, columns, height, width = _layout(len(scalars), COLUMNS)
    # Numbered, as a tree would take a slash in a station's name for a path.
    draws = xr.Dataset({f"x{n}": (("chain", "draw"), x) for n, x in enumerate(scalars.values())})
    draws = draws.assign_coords({axis: range(size) for axis, size in draws.sizes.items()})
    frame = {"figsize": (width, height), "layout": "constrained"}
    tree = xr.DataTree.from_dict({"posterior": draws})
    drawn = plot(tree, backend="matplotlib", col_wrap=columns, figure_kwargs=frame, **options)
    pyplot.close(figure := drawn.viz["figure"].item())
    return _titled(figure, scalars)


def _titled(figure: Figure, scalars: Scalars) -> Figure:
    for axes, name in zip(figure.axes, scalars, strict=False):
        axes.set_title(name, size=9, parse_math=False)  # a station may be called $x$
        axes.set_xlabel("")
        axes.tick_params(labelsize=8)
    return figure
