"""A map to zoom, hover over and step through, for a page that works offline."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import shapely
from bokeh import models
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.plotting import figure

from pmtorch.core.instruments import is_sensor
from pmtorch.io.layers import towns as world_towns
from pmtorch.report.maps import INK, rings
from pmtorch.report.page import Interactive
from pmtorch.report.station_names import station_names
from pmtorch.report.surfaces import HATCH, Basemap, Quantity, areas

# Each number costs the page about five bytes.
MOST_NUMBERS = 2_500_000
ASPECTS = (0.85, 1.35)
# From 1,000 up, three digits would be written as 1.23e+3.
WRITTEN = """
const written = x => Math.abs(x) < 999.5 ? x.toPrecision(3) : Math.round(x).toLocaleString("en")
"""
# A blank square has a neighbour's colour under its mask, and no value.
AT_A_CELL = """
const state = source.data.state[0][special_vars.image_index.flat_index]
return state ? written(value) + (state == 2 ? " (not supported)" : "") : "not mapped"
"""
# A station has no value in a gap, in a forecast, or for a quantity such as the sd.
AT_A_STATION = """
const level = source.data.value[special_vars.index]
return isNaN(level) ? value : `${value}: ${written(level)}`
"""
TOWN_PIXELS = 12
# Shows the names that have room at the present zoom.
NAMING = """
const scale = plot.inner_width / (plot.x_range.end - plot.x_range.start) / em
shown.indices = Array.from(towns.data.least_scale.keys())
  .filter(n => towns.data.least_scale[n] <= scale)
"""
# A low-cost sensor has no value to show, and only marks its place.
SENSOR_SIZE = 2
# Bokeh's scale is linear, so the edges of an index's bands are met to one part in so many.
BAND_STEPS = 512


def most_frames(base: Basemap, quantities: int) -> int:
    return max(1, MOST_NUMBERS // (quantities * base.grid.inside.size))


def explorer(
    base: Basemap, quantities: list[Quantity], frames: list[str], first: int
) -> Interactive:
    """It opens on the frame numbered `first`."""
    plot, grid = _canvas(base), base.grid
    west, east, south, north = base.extent
    place: dict[str, Any] = {"x": west, "y": south, "dw": east - west, "dh": north - south}
    mapper = models.LinearColorMapper(palette=["white"], low=0, high=1, nan_color="white")
    state = np.where(grid.owner < 0, 0, 2 - grid.supported[grid.owner]).astype("u1")
    sensors = is_sensor(base.network)
    blank = [np.zeros(state.shape, "f4")]
    sources = {
        "picture": {"image": blank},
        "values": {"image": blank, "state": [state]},
        "contour": {"x": [], "y": []},
        "stations": {
            "x": base.network.km[:, 0],
            "y": base.network.km[:, 1],
            "name": list(station_names(base.network)),
            "value": np.zeros(len(base.network.km)),
            "size": np.where(sensors, SENSOR_SIZE, 9 if (~sensors).sum() < 100 else 6),
        },
        "store": _store(base, quantities),
    }
    shown: dict[str, Any] = {
        name: models.ColumnDataSource(data, name=name) for name, data in sources.items()
    }
    plot.image("image", source=shown["picture"], color_mapper=mapper, **place)
    cells = plot.image(
        "image", source=shown["values"], color_mapper=mapper, global_alpha=0, **place
    )
    if base.shade is not None:
        black = models.LinearColorMapper([f"#000000{n:02x}" for n in range(256)], low=0, high=255)
        plot.image([(255 * base.shade).astype("u1")], color_mapper=black, **place)
    plot.line("x", "y", source=shown["contour"], color=INK, line_width=1.5)
    _outlines(plot, base)
    colour = {"field": "value", "transform": mapper}
    dots = plot.scatter(
        "x", "y", "size", source=shown["stations"], fill_color=colour, line_color=INK
    )

    _name_towns(plot, base)

    at_a_cell = models.CustomJSHover(args={"source": shown["values"]}, code=WRITTEN + AT_A_CELL)
    at_a_station = models.CustomJSHover(
        args={"source": shown["stations"]}, code=WRITTEN + AT_A_STATION
    )
    plot.add_tools(
        models.HoverTool(
            renderers=[cells],
            tooltips=[("cell", "@image{x}")],
            formatters={"@image": at_a_cell},
            attachment="below",
            visible=False,
        ),
        models.HoverTool(
            renderers=[dots],
            tooltips="@name{x}",
            formatters={"@name": at_a_station},
            attachment="above",
            visible=False,
        ),
    )
    bar = models.ColorBar(color_mapper=mapper, height=10, title_text_font_style="normal")
    plot.add_layout(bar, "below")
    options = [(str(number), quantity.title) for number, quantity in enumerate(quantities)]
    wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
    choice = models.Select(value="0", options=options, **wide)
    slider = models.Slider(
        name="slider",
        start=0,
        end=max(len(frames) - 1, 1),
        value=first,
        show_value=False,
        visible=len(frames) > 1,
        **wide,
    )
    label = models.Div(
        name="label", render_as_text=True, disable_math=True, styles={"font-size": "15px"}, **wide
    )
    shown |= {"mapper": mapper, "bar": bar, "choice": choice, "slider": slider, "label": label}
    shown |= {"frames": frames, "quantities": [_about(quantity) for quantity in quantities]}
    code = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    show, document = models.CustomJS(args=shown, code=code), Document()
    choice.js_on_change("value", show)
    slider.js_on_change("value", show)
    document.js_on_event("document_ready", show)
    document.add_root(column(row(choice, slider, **wide), label, plot, **wide))
    caption = "Hover for values, drag to move, and hold Ctrl and scroll, or pinch, to zoom."
    if base.unsupported.area:
        caption += " The stations cannot support the hatched parts."
    if len(base.town_names):
        caption += f" {world_towns.CREDIT}"
    return Interactive(document, " ".join(filter(None, [grid.assumed, caption])))


def _name_towns(plot: Any, base: Basemap) -> None:
    names = base.town_names
    if names.empty:
        return
    columns = {name: list(names[name]) for name in ("name", "x", "y", "least_scale")}
    columns["right"] = list(TOWN_PIXELS * names["across"])
    columns["down"] = list(-TOWN_PIXELS * names["up"])
    towns = models.ColumnDataSource(columns, name="towns")
    shown = models.IndexFilter(indices=[], name="named")
    view = models.CDSView(filter=shown)
    plot.scatter("x", "y", 3, source=towns, view=view, marker="square", color=INK)
    plot.text(
        "x",
        "y",
        text="name",
        x_offset="right",
        y_offset="down",
        source=towns,
        view=view,
        anchor="center",
        text_font_size=f"{TOWN_PIXELS}px",
        text_color=INK,
        background_fill_color="white",
        background_fill_alpha=0.65,
        border_radius=3,
        padding=(2, 0),
    )
    given = {"plot": plot, "towns": towns, "shown": shown, "em": TOWN_PIXELS}
    naming = models.CustomJS(args=given, code=NAMING)
    plot.x_range.js_on_change("start", naming)
    plot.x_range.js_on_change("end", naming)
    plot.js_on_change("inner_width", naming)


def _about(quantity: Quantity) -> dict[str, Any]:
    colours = matplotlib.colormaps[quantity.colours](np.linspace(0, 1, 128))
    palette = [matplotlib.colors.to_hex(colour) for colour in colours]
    if bands := quantity.bands:
        levels = np.linspace(*quantity.ends, 2 * BAND_STEPS + 1)[1::2]
        palette = [bands.colours[number] for number in bands.numbers(levels)]
    return {
        "palette": palette,
        "low": quantity.ends[0],
        "high": quantity.ends[1],
        "unit": quantity.unit,
        "key": f". The black line is {quantity.contour[1]}." if quantity.contour else "",
    }


def _store(base: Basemap, quantities: list[Quantity]) -> dict[str, list[np.ndarray]]:
    store: dict[str, list[np.ndarray]] = {"cells": [], "x": [], "y": [], "stations": []}
    unknown = np.full(len(base.network.km), np.nan)
    for quantity in quantities:
        for frame, cells in enumerate(() if quantity.cells is None else quantity.cells):
            line = (
                base.contour(cells, quantity.contour[0]) if quantity.contour else np.empty((0, 2))
            )
            stations = unknown if quantity.stations is None else quantity.stations[frame]
            for name, values in zip(store, (base.filled(cells), *line.T, stations), strict=True):
                store[name].append(values.astype("f4"))
    return store


def _canvas(base: Basemap) -> Any:
    """With km alike in both directions, at any width of the page."""
    west, south, east, north = base.region.bounds
    plot: Any = figure(
        match_aspect=True,
        sizing_mode="scale_width",
        aspect_ratio=float(np.clip((east - west) / (north - south) / 1.15, *ASPECTS)),
        tools="pan,zoom_in,zoom_out,reset",
        toolbar_location="above",
        outline_line_color=None,
    )
    wheel = models.WheelZoomTool(modifiers={"ctrl": True}, visible=False)
    plot.add_tools(wheel)
    plot.toolbar.active_scroll, plot.toolbar.logo = wheel, None
    plot.axis.visible = plot.grid.visible = False
    corners = plot.scatter([west, east], [south, north], alpha=0)
    for span in (plot.x_range, plot.y_range):
        span.renderers, span.range_padding = [corners], 0.04
    scale = {"unit": "km", "bar_length": 0.15, "border_line_color": None, "bar_line_color": INK}
    plot.add_layout(models.ScaleBar(range=plot.x_range, location="bottom_left", **scale))
    return plot


def _outlines(plot: Any, base: Basemap) -> None:
    def lines(parts: list[np.ndarray], **style: Any) -> None:
        plot.multi_line(*([part[:, n].astype("f4") for part in parts] for n in (0, 1)), **style)

    def fill(shape: shapely.Geometry, **style: Any) -> None:
        parts = [rings(part) for part in areas(shape).geoms]
        xs, ys = ([[[ring[:, n].astype("f4") for ring in part]] for part in parts] for n in (0, 1))
        plot.multi_polygons(xs, ys, fill_color="white", line_color=None, **style)

    west, east, south, north = base.extent
    lines(base.zone_lines, color="white", line_width=1)
    fill(
        base.unsupported,
        fill_alpha=0.6,
        hatch_pattern="/",
        hatch_color=HATCH,
        hatch_scale=9,
        hatch_weight=0.7,
    )
    fill(shapely.box(west, south, east, north).buffer(base.grid.cell_km).difference(base.mapped))
    lines(rings(base.region), color=HATCH, line_width=1)
