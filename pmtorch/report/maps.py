"""Maps of stations and of grids, drawn on the network's plane."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from pmtorch.core.network import Network
from pmtorch.core.region import drawn_border
from pmtorch.core.spots import SAME_SPOT_KM
from pmtorch.report import towns
from pmtorch.report.style import GREY, WIDTH, panels

LEVEL_COLOURS = "YlOrRd"
SPREAD_COLOURS = "Blues"
CHANCE_COLOURS = "RdPu"
INK = "#1d232b"
TALLEST_INCHES = 7.5
# A compact map is this wide and at most this tall, so that its text can be read on a phone.
COMPACT_INCHES = 4.8
# A map is tall from this ratio of its height to its width.
TALL = 1.15
TOWN_POINTS = 8
POINTS_AN_INCH = 72
# In square points. Smaller dots are too many for halos, which would hide the map.
LEAST_HALOED = 18
# The width and the height of a map of stations that all stand on one spot.
AROUND_A_SPOT_KM = (4, 2)
# A longer line would be taller than the map of a row of stations, and squeeze it to nothing.
BAR_LABEL_LETTERS = 28


def map_panels(
    network: Network,
    columns: int = 1,
    rows: int = 1,
    border: shapely.Geometry | None = None,
    compact: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Axes in km, shaped to the network, each with its border and a scale bar."""
    border = drawn_border(network) if border is None else border
    outline = network.km
    if border is not None:
        outline = np.vstack([outline, np.reshape(border.bounds, (2, 2))])
    extent = np.ptp(outline, axis=0)
    extent = extent.clip(min=extent.max() / 4 if extent.max() > SAME_SPOT_KM else AROUND_A_SPOT_KM)
    middle = (outline.min(0) + outline.max(0)) / 2
    corners = np.array([middle - extent / 2, middle + extent / 2])
    width = COMPACT_INCHES if compact else WIDTH
    if compact:
        height = min(width * extent[1] / extent[0] + 1.1, 1.08 * width)
    else:
        height = min((width / columns - 0.9) * extent[1] / extent[0] + 0.7, TALLEST_INCHES)
    figure, maps = panels(rows, columns, rows * height, width)
    for axes in maps:
        if border is not None:
            for ring in rings(border):
                axes.plot(*ring.T, color=GREY, lw=0.7, zorder=2)
        axes.update_datalim(corners)
        axes.set_aspect("equal")
        axes.set_axis_off()
        _scale_bar(axes, corners[0] - [0, 0.07 * extent[1]], extent[0])
    return figure, maps


def rings(shape: shapely.Geometry) -> list[np.ndarray]:
    """The outlines [points, 2] of its polygons, each followed by its holes."""
    outlines = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    return [shapely.get_coordinates(ring) for ring in outlines]


def _scale_bar(axes: Axes, corner: np.ndarray, width: float) -> None:
    power = 10 ** np.floor(np.log10(width / 4))
    length = power * max(step for step in (1, 2, 5) if step * power <= width / 3.99)
    axes.plot([corner[0], corner[0] + length], [corner[1]] * 2, color="#333", lw=1.5)
    end = (corner[0] + length, corner[1])
    axes.annotate(f"{length:g} km", end, (4, 0), textcoords="offset points", va="center", size=8)


def colour_bar(axes: Axes, drawn: Any, label: str) -> None:
    bar = axes.inset_axes((1.02, 0.15, 0.035, 0.7))
    axes.figure.colorbar(drawn, cax=bar, label=textwrap.fill(label, BAR_LABEL_LETTERS))


def compact_colour_bar(axes: Axes, drawn: Any, label: str, open_ended: bool) -> None:
    """Add a colour bar where it takes least from the map: beside a tall one, and else below."""
    tall = axes.dataLim.height > TALL * axes.dataLim.width
    bar = axes.figure.colorbar(
        drawn,
        ax=axes,
        location="right" if tall else "bottom",
        shrink=0.7,
        aspect=30,
        pad=0.01,
        extend="max" if open_ended else "neither",
    )
    bar.set_label(label, size=9)
    bar.ax.tick_params(labelsize=9)


class TownName(Annotation):
    """A name that is drawn only if the map, as it is finally laid out, has room for it."""

    least_scale = 0.0

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        pixels_a_km = self.axes.transData.get_matrix()[0, 0]
        if pixels_a_km / renderer.points_to_pixels(TOWN_POINTS) >= self.least_scale:
            super().draw(renderer)


def draw_towns(axes: Axes, names: pd.DataFrame) -> None:
    """Write the `names` that `towns.placed_names` gives."""
    if names.empty:
        return
    # Most names would have no room even if the map filled the figure, and each costs time.
    ems = POINTS_AN_INCH * np.array(axes.figure.bbox.size) / axes.figure.dpi / TOWN_POINTS
    greatest_scale = np.min(ems / np.maximum(axes.dataLim.size, 1e-9))
    for town in names[names["least_scale"] <= greatest_scale].to_dict("records"):
        name = TownName(
            town["name"],
            (town["x"], town["y"]),
            (TOWN_POINTS * town["across"], TOWN_POINTS * town["up"]),
            textcoords="offset points",
            size=TOWN_POINTS,
            color=INK,
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=2, foreground="white", alpha=0.9)],
            # A short line leads from the name to its town.
            arrowprops={
                "arrowstyle": "-",
                "lw": 0.6,
                "color": INK,
                "shrinkA": 0,
                "shrinkB": 0,
                "patchA": None,
                "relpos": _edge_facing(town),
            },
            zorder=4,
            in_layout=False,
            clip_on=False,
        )
        name.least_scale = town["least_scale"]
        axes.add_artist(name)
    axes.text(1, 0, towns.CREDIT, transform=axes.transAxes, ha="right", size=6, color=GREY)


def _edge_facing(town: dict) -> tuple[float, float]:
    """Return the middle of the side of a name's box that faces its town, as shares of the box."""
    return (1 - np.sign(town["across"])) / 2, (1 - np.sign(town["up"])) / 2


def draw_stations(
    axes: Axes,
    network: Network,
    values: Any = None,
    label: str | None = None,
    km: np.ndarray | None = None,
    **style: Any,
) -> None:
    """Plain dots, or coloured by `values`, with a colour bar if there is a `label`."""
    km = network.km if km is None else km
    if values is None:
        axes.scatter(km[:, 0], km[:, 1], s=5, color="#222", linewidths=0, zorder=3)
        return
    size = 46 if len(km) < 100 else 18
    style = {"cmap": LEVEL_COLOURS, "s": size, "edgecolors": "#333", "linewidths": 0.5, **style}
    dots = axes.scatter(km[:, 0], km[:, 1], c=np.asarray(values), zorder=3, **style)
    if np.any(style["linewidths"]) and np.min(style["s"]) >= LEAST_HALOED:
        # A halo, so that a dark dot shows on dark cells.
        dots.set_path_effects([withStroke(linewidth=2.2, foreground="white")])
    if label is not None:
        colour_bar(axes, dots, label)


def draw_grid(axes: Axes, network: Network, cells: xr.DataArray, label: str, **style: Any) -> Any:
    """`cells` on (y, x), in the units of the network's plane."""
    x, y = (cells[name].to_numpy() * network.plane.km_per_unit for name in "xy")
    style = {"cmap": LEVEL_COLOURS} | style
    mesh = axes.pcolormesh(x, y, cells.transpose("y", "x").to_numpy(), zorder=1, **style)
    colour_bar(axes, mesh, label)
    return mesh
