"""Figures of the parts that learn: smooths, means, and effects of groups or stations."""

from collections.abc import Iterator

import numpy as np
import torch
from matplotlib.axes import Axes

from pmtorch.inference.posterior import thinned
from pmtorch.models.sums.bound import Sum
from pmtorch.parts.means import BoundMean
from pmtorch.parts.smooths import Smooth
from pmtorch.parts.varying import Varying
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Picture, Section
from pmtorch.report.style import BLUE, GREY, draw_band, elements_of, interval_rows, panels
from pmtorch.tasks.runs.run import Run

STEPS = 100
DRAWS_DRAWN = 400
MOST_GROUPS_DRAWN = 60
# The rug under a smooth marks these quantiles of its covariate.
RUG = np.linspace(0, 1, 101)


def sections(run: Run, model: Sum) -> Iterator[Section]:
    smooths = [term for term in model.parts.design.learnt if isinstance(term, Smooth)]
    yield Section("Smooths", [_curve(run, model, term) for term in smooths])
    curves = [mean for mean in model.parts.means if mean.sites and len(mean.inputs) == 1]
    yield Section("Learnt means", [_mean(run, model, mean, n) for n, mean in enumerate(curves, 1)])
    pictures = [
        _on_the_map(run, model, term) if term.axis == "station" else _by_group(run, model, term)
        for term in model.parts.latent.varying
    ]
    yield Section("Effects that vary", [*pictures])


def _curve(run: Run, model: Sum, term: Smooth) -> Picture:
    variable = term.variable
    grid = np.linspace(term.fitted_values.min(), term.fitted_values.max(), STEPS)
    slope = run.posterior["beta"].sel(term=variable.names[0]).to_numpy().reshape(-1, 1)
    bends = run.posterior[term.reported_as].to_numpy().reshape(len(slope), -1)
    curves = slope * (grid - term.fitted_values.mean()) + bends @ term.basis(grid).T
    figure, (axes,) = panels(height=2.8)
    draw_band(axes, variable.unscaled(grid), curves, BLUE, term.covariate)
    _finish(axes, model, term.covariate, variable.unscaled(term.fitted_values))
    caption = "The median and 95% band, around the mean effect. The ticks mark each 1% of the data."
    return Picture(term.reported_as, figure, caption)


@torch.no_grad()
def _mean(run: Run, model: Sum, mean: BoundMean, number: int) -> Picture:
    (fitted,) = mean.inputs_at_stations(model.network)
    grid = np.linspace(float(fitted.min()), float(fitted.max()), STEPS)
    draws = thinned({name: run.draws[name] for name in mean.sites}, DRAWS_DRAWN).values
    curves = mean.of(draws, [model.tensor(grid[None])]).flatten(1).expand(-1, STEPS)
    figure, (axes,) = panels(height=2.8)
    draw_band(axes, grid, curves.cpu().numpy(), BLUE, mean.label)
    _finish(axes, model, mean.inputs[0].text, fitted.cpu().numpy())
    caption = f"{mean.label}: the median and 95% band. The ticks mark each 1% of the data."
    return Picture(f"mean_{number}", figure, caption)


def _finish(axes: Axes, model: Sum, covariate: str, values: np.ndarray) -> None:
    rug = np.quantile(values, RUG, method="nearest")
    axes.plot(rug, 0 * rug + 0.02, "|", color=GREY, transform=axes.get_xaxis_transform())
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlabel=covariate, ylabel=f"effect on {model.transform.label}")


def _label(model: Sum, term: Varying) -> str:
    per = f", for one sd of {term.multiplier.text}" if term.multiplier else ""
    is_indicator = term.multiplier is not None and term.multiplier.binary[0]
    return f"effect on {model.transform.label}{'' if is_indicator else per}"


def _by_group(run: Run, model: Sum, term: Varying) -> Picture:
    rows = elements_of(run.summary, term.reported_as)
    shown = rows.loc[rows["q50"].abs().nlargest(MOST_GROUPS_DRAWN).index]
    figure, (axes,) = panels(height=0.22 * len(shown) + 0.9)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, shown.sort_values("q50", ascending=False))
    axes.set_xlabel(_label(model, term))
    which = "each group" if len(shown) == len(rows) else f"the {len(shown)} largest"
    return Picture(term.reported_as, figure, f"{term.reported_as}: {which}, with 95% intervals.")


def _on_the_map(run: Run, model: Sum, term: Varying) -> Picture:
    slopes = run.posterior[term.reported_as].median(["chain", "draw"]).to_pandas()
    largest = float(np.abs(slopes).max())
    figure, (axes,) = map_panels(model.network)
    label = _label(model, term)
    draw_stations(axes, model.network, slopes, label, cmap="RdBu_r", vmin=-largest, vmax=largest)
    caption = f"{term.reported_as}: each station's median, beyond any slope that all share."
    return Picture(term.reported_as, figure, caption)
