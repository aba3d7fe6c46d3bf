"""Figures of a sum's latent fields. `draws` are some of the sampled parameters', [draws, ...]."""

import numpy as np
import torch

from pmtorch.models.base import Draws
from pmtorch.models.sums.bound import Sum
from pmtorch.parts.base import width
from pmtorch.parts.components import SpatialField
from pmtorch.parts.mesh import MeshField
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Picture
from pmtorch.report.style import BLUE, COLOURS, GREY, RED, date_axis, draw_band, panels
from pmtorch.solvers.autoregression import Autoregression

STEPS_APART = {"day": 15, "hour": 49}


@torch.no_grad()
def correlations(model: Sum, fields: list[SpatialField], draws: Draws) -> list[Block]:
    processes = [process for process in model.parts.latent.processes if process.order]
    figure, charts = panels(1, 1 + bool(processes), 2.9, sharey=True)
    ranges = {f: float(km.median()) for f in fields if (km := f.practical_range(draws)) is not None}
    across = width(model.network.km)
    apart = np.linspace(0, min(1.1 * max(ranges.values(), default=across), 3 * across), 100)
    for field, colour in zip(fields, COLOURS, strict=False):
        curves = field.correlation(draws, model.tensor(apart)).view(-1, len(apart))
        draw_band(charts[0], apart, curves.cpu().numpy(), colour, str(field.name))
    charts[0].set(title="Correlation in space", xlabel="km apart")
    charts[0].legend()
    step, passing = model.network.step, "Hourly" if model.network.clock.hourly else "Daily"
    text = [
        f"{'Lasting' if field.ar is None else passing} departures from the mean ({field.name}) are "
        f"shared over about {reach:,.0f} km, where their correlation has fallen to 0.05."
        for field, reach in ranges.items()
    ]
    colours = dict[object, str](zip(fields, COLOURS, strict=False))
    for process, spare in zip(processes, COLOURS[len(fields) :] + COLOURS, strict=False):
        first, lags = process.components[0], np.arange(STEPS_APART[step])
        in_time = Autoregression(process.pacf(draws)).correlations(len(lags)).cpu().numpy()
        draw_band(charts[1], lags, in_time, colours.get(first, spare), str(first.name))
        charts[1].set(title="Correlation in time", xlabel=f"{step}s apart")
        which = f" ({first.name})" if len(processes) > 1 else ""
        text.append(f"Successive {step}s correlate at {np.median(in_time[:, 1]):.2f}{which}.")
    if len(processes) > 1:
        charts[1].legend()
    for axes in charts:
        axes.axhline(0, color=GREY, lw=0.8)
    return [" ".join(text), Picture("field", figure, "Medians and 95% bands.")]


@torch.no_grad()
def spread(model: Sum, draws: Draws) -> Picture:
    each = slice(-366 * model.network.clock.per_day, None, model.network.clock.per_day)
    days, latent, stations = (
        model.network.days[each],
        model.parts.latent,
        model.problem.data.stations,
    )
    figure, (axes,) = panels(height=2.8)
    daily = sum((part.variance_at(draws, stations) for part in latent.daily), model.tensor(0))
    for label, variance, scale, colour in (
        ("field", daily, latent.scale, BLUE),
        ("noise", model.parts.noise.value(draws), model.parts.noise.scale, RED),
    ):
        if scale:
            sd = scale(draws)[:, model.problem.data.day_of_year[each]] * variance.sqrt()[..., None]
            draw_band(axes, days, model.transform.unit * sd.cpu().numpy(), colour, label)
    date_axis(axes)
    axes.set(ylabel=f"sd of {model.transform.label.replace('standardised ', '')}", ylim=(0, None))
    axes.legend(ncols=2)
    caption = "The field is shared between places and times; the noise is each reading's own."
    return Picture("spread", figure, caption)


def mesh(model: Sum, field: MeshField) -> Picture:
    figure, (whole, close) = map_panels(model.network, 2)
    close.autoscale_view()
    close.autoscale(False)
    vertices, triangles = field.triangulation.vertices, field.triangulation.triangles
    for axes in (whole, close):
        axes.triplot(*vertices.T, triangles, color=BLUE, lw=0.3, zorder=1)
        draw_stations(axes, model.network)
    close.set_title("The stations")
    whole.set_title(f"{len(vertices):,} vertices")
    caption = "The coarse margin keeps the boundary's effect from the stations."
    return Picture(field.prefix, figure, caption)
