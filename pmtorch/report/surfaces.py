"""A gridded result as a map: smooth, on shaded relief, with its limit as a contour."""

from functools import cached_property
from typing import Any, NamedTuple

import contourpy
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt, gaussian_filter
from shapely.plotting import patch_from_polygon

from pmtorch.core.outlines import simplified
from pmtorch.core.region import polygons_above, zones_in_km
from pmtorch.report.maps import (
    CHANCE_COLOURS,
    LEVEL_COLOURS,
    colour_bar,
    draw_stations,
    map_panels,
    rings,
)
from pmtorch.tasks.grids import Grid

SHADING_PIXELS = 600
# A slope that is steeper than most is shaded as this one; gentler relief stays faint.
STEEP, MOST_EXAGGERATION = 0.8, 25
DARKEST_SHADE = 0.45
INK, HATCH = "#1d232b", "#4a515c"


class Quantity(NamedTuple):
    """`cells` are [frames, y, x], and `stations` [frames, stations]; `contour` has its label."""

    name: str
    title: str
    unit: str
    cells: np.ndarray | None
    stations: np.ndarray | None = None
    colours: str = LEVEL_COLOURS
    span: tuple[float, float] | None = None
    contour: tuple[float, str] | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """One scale for all frames, which a few extreme cells do not stretch."""
        if self.span:
            return self.span
        known = [] if self.stations is None else [self.stations.ravel()]
        known += [] if self.cells is None else [np.nanquantile(self.cells, [0.001, 0.999])]
        low, high = np.nanmin(np.concatenate(known)), np.nanmax(np.concatenate(known))
        return float(low), float(max(high, low + 1e-6))


def chance_of(
    name: str, title: str, cells: np.ndarray | None, stations: np.ndarray | None = None
) -> Quantity:
    return Quantity(
        name, title, "chance", cells, stations, CHANCE_COLOURS, (0, 1), (0.5, "an even chance")
    )


class Basemap:
    """What all maps of one grid share. Positions are in km."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network = grid, grid.network
        self.x, self.y = (axis * self.network.plane.km_per_unit for axis in (grid.x, grid.y))
        half = grid.cell_km / 2
        self.extent = (self.x[0] - half, self.x[-1] + half, self.y[0] - half, self.y[-1] + half)
        self.fine_km = max(np.ptp(self.x), np.ptp(self.y)) / 2000
        self.region = simplified(grid.region, self.fine_km)
        self._nearest = tuple(distance_transform_edt(~grid.inside, None, False, True))

    def filled(self, cells: np.ndarray) -> np.ndarray:
        """The nearest cell's value in every other square, so that colour reaches the border."""
        return cells[self._nearest]

    def _where(self, squares: np.ndarray) -> shapely.Geometry:
        if not squares.any():
            return shapely.Polygon()
        x, y = (np.r_[2 * a[0] - a[1], a, 2 * a[-1] - a[-2]] for a in (self.x, self.y))
        return shapely.intersection(
            polygons_above(x, y, np.pad(squares, 1, "edge").astype(float), 0.5), self.region
        )

    @cached_property
    def mapped(self) -> shapely.Geometry:
        return self.region.difference(self._where(self.grid.owner < 0))

    @cached_property
    def unsupported(self) -> shapely.Geometry:
        return self._where((self.grid.owner >= 0) & ~self.grid.supported[self.grid.owner])

    @cached_property
    def zone_lines(self) -> list[np.ndarray]:
        zones = zones_in_km(self.network).values()
        parts = (zone.intersection(self.region).simplify(self.fine_km) for zone in zones)
        return [ring for part in parts for ring in rings(part)]

    @cached_property
    def shade(self) -> np.ndarray | None:
        """The opacity of black [rows, columns] over `extent`, with light from the north-west."""
        if (layer := self.network.covariate_layers.get("altitude")) is None:
            return None
        (west, east, south, north), plane = self.extent, self.network.plane
        step = max(east - west, north - south) / SHADING_PIXELS
        x, y = (np.arange(a + step / 2, b, step) for a, b in ((west, east), (south, north)))
        points = plane.from_km(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2))
        metres = layer.at(points, self.network.crs).reshape(len(y), len(x))
        if min(metres.shape) < 2 or np.isnan(metres).all():
            return None
        nearest = tuple(distance_transform_edt(np.isnan(metres), None, False, True))
        pixel_km = np.sqrt(np.median(layer.pixel_areas(plane)))
        heights = gaussian_filter(metres[nearest] / 1000, np.clip(pixel_km / step / 2, 0.5, 20))
        slope = np.quantile(np.hypot(*np.gradient(heights, step)), 0.98)
        exaggeration = min(STEEP / max(slope, 1e-9), MOST_EXAGGERATION)
        north_rise, east_rise = np.gradient(exaggeration * heights, step)
        lit = (1 + (east_rise - north_rise) / np.sqrt(2)) / np.sqrt(
            1 + east_rise**2 + north_rise**2
        )
        # Broad shadows of a coarse relief would be taken for colour.
        darkest = DARKEST_SHADE * np.clip(3 * step / pixel_km, 0.45, 1)
        return darkest * (1 - lit).clip(0, 1)

    def contour(self, cells: np.ndarray, level: float) -> np.ndarray:
        """[points, 2], with NaN between its lines."""
        generator = contourpy.contour_generator(
            self.x, self.y, self.filled(cells), line_type="ChunkCombinedNan"
        )
        (points,) = generator.lines(level)[0]
        return np.empty((0, 2)) if points is None else np.asarray(points)

    def blank(self, title: str) -> tuple[Figure, Axes]:
        """The region's outline alone."""
        figure, (axes,) = map_panels(self.network, border=self.region)
        axes.set_title("\n".join(filter(None, [title, self.grid.assumed])))
        return figure, axes

    def clip(self, axes: Axes) -> Patch:
        """What colour may cover. The view stays as it is from here on."""
        axes.autoscale_view()
        axes.set_autoscale_on(False)
        return _patch(axes, self.mapped, fc="none", ec="none")

    def figure(self, quantity: Quantity, frame: int, title: str) -> Figure:
        assert quantity.cells is not None
        figure, axes = self.blank(title)
        (low, high), cells = quantity.ends, quantity.cells[frame]
        style: dict[str, Any] = {"cmap": quantity.colours, "vmin": low, "vmax": high}
        clip, keys = self.clip(axes), {}
        place: dict[str, Any] = {
            "extent": self.extent,
            "origin": "lower",
            "interpolation": "bilinear",
        }
        drawn: list[Any] = [
            axes.imshow(self.filled(cells), interpolation_stage="data", **place, **style)
        ]
        colour_bar(axes, drawn[0], quantity.unit)
        if self.shade is not None:
            drawn.append(axes.imshow(np.dstack([*[0 * self.shade] * 3, self.shade]), **place))
        if quantity.contour and len(line := self.contour(cells, quantity.contour[0])):
            drawn += axes.plot(*line.T, color=INK, lw=1.1)
            keys[quantity.contour[1]] = drawn[-1]
        for ring in self.zone_lines:
            drawn += axes.plot(*ring.T, color="white", lw=0.7, alpha=0.85, zorder=1.8)
        for artist in drawn:
            artist.set_clip_path(clip)
        if self.unsupported.area:
            hatch = {"fc": "#ffffff99", "ec": HATCH, "hatch": "/////", "lw": 0, "zorder": 1.9}
            keys["not supported by the stations"] = _patch(axes, self.unsupported, **hatch)
        if quantity.stations is None:
            draw_stations(axes, self.network)
        else:
            draw_stations(axes, self.network, quantity.stations[frame], **style)
        if keys:
            where: dict[str, Any] = {
                "loc": "upper right",
                "bbox_to_anchor": (1, 0),
                "borderaxespad": 0,
            }
            axes.legend(keys.values(), keys.keys(), ncols=2, fontsize=8, **where)
        return figure


def _patch(axes: Axes, shape: shapely.Geometry, **style: object) -> Patch:
    return axes.add_patch(patch_from_polygon(areas(shapely.orient_polygons(shape)), **style))


def areas(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """Without the stray lines and points of an intersection."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
