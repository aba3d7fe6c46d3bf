"""The cycles of the day and the week: as fitted, and as the readings show them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pmtorch.core.network import Network
from pmtorch.models.pollutants import stack
from pmtorch.models.pollutants.sharing import ForEach
from pmtorch.models.sums.bound import Sum
from pmtorch.parts import Cycles, Log, Power
from pmtorch.parts.covariates import WEEKDAYS
from pmtorch.report.page import Picture
from pmtorch.report.style import COLOURS, GREY, draw_band, panels
from pmtorch.tasks.runs.run import Run

WEEK_HOURS = 168


def _week_axes(day: Axes, week: Axes, label: str) -> None:
    day.set(title="Monday to Friday", xlabel="local time", xlim=(0, 24), ylabel=label)
    day.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    week.set(title="The week", xlim=(0, WEEK_HOURS))
    week.set_xticks(range(12, WEEK_HOURS, 24), WEEKDAYS)
    week.set_xticks(range(0, WEEK_HOURS, 24), minor=True)
    week.tick_params(axis="x", length=0)
    week.grid(axis="x", which="minor", color="#e8e8e8")


def terms_of(model: Sum) -> list[Cycles]:
    plain = (term.term if isinstance(term, ForEach) else term for term in model.parts.design.terms)
    return [term for term in plain if isinstance(term, Cycles)]


def fitted(run: Run, model: Sum) -> list[Picture]:
    terms, whose = terms_of(model), stack.prefix(run.network)
    if model.transform.differenced or not terms:
        return []
    beta = run.posterior["beta"].stack(sample=["chain", "draw"]).T
    local = pd.date_range("2001-01-01", periods=WEEK_HOURS, freq="h")  # a Monday

    def curve(term: Cycles, prefix: str = "") -> np.ndarray:
        basis = term.basis(local, seasons=None)
        coefficients = beta.sel(term=[whose + prefix + name for name in basis]).to_numpy()
        return model.transform.unit * coefficients @ np.array(list(basis.values()))

    shared = sum((curve(term) for term in terms if term.times is None), np.zeros((1, WEEK_HOURS)))
    own = {name: shared + curve(term, f"{name}:") for term in terms for name in term.factor.names}
    relative = isinstance(model.transform, Log | Power)
    figure, (day, week) = panels(1, 2, sharey=True, width_ratios=[2, 5])
    curves = {"other" if own else "all stations": shared} | own
    for (name, draws), colour in zip(curves.items(), COLOURS, strict=False):
        draws = 100 * np.expm1(draws) if relative else draws
        draw_band(day, np.arange(24) + 0.5, draws[:, 48:72], colour, name)
        draw_band(week, np.arange(WEEK_HOURS) + 0.5, draws, colour, name)
    for axes in (day, week):
        axes.axhline(0, color=GREY, lw=0.8)
    _week_axes(day, week, "% above a weekday's level" if relative else model.transform.label)
    figure.legend(*week.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    caption = "Medians and 95% bands, for the year as a whole."
    if model.needs.weather:
        caption += " What the weather's own daily cycle explains is not in them."
    return [Picture("cycles", figure, caption)]


def observed(network: Network, groups: dict[str, pd.Index]) -> Picture:
    """`groups` are stations by label."""
    local = network.clock.local(network.days)
    figure, (day, week) = panels(1, 2, sharey=True, width_ratios=[2, 5])
    for label, names in groups.items():
        level, working = network.readings[names].mean(axis=1), local.day_of_week < 5
        by_day = level[working].groupby(local.hour[working]).mean()
        by_week = level.groupby(24 * local.day_of_week + local.hour).mean()
        day.plot(by_day.index + 0.5, by_day, lw=1.3)
        week.plot(by_week.index + 0.5, by_week, lw=1, label=label)
    _week_axes(day, week, f"{network.pollutant}, µg/m³")
    figure.legend(loc="outside upper right", ncols=4)
    caption = "Plain means. A few episodes can set the weekdays apart, even over a year."
    return Picture("cycles", figure, caption)
