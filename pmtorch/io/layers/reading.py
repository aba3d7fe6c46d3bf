"""From a file to a Layer: only the window and the days that a network needs."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.core.batches import batch_size
from pmtorch.core.coordinates import (
    LON_LAT,
    is_geographic,
)
from pmtorch.core.errors import InputError
from pmtorch.core.layers import Layer
from pmtorch.core.memory import HOST
from pmtorch.core.network import Change, Network
from pmtorch.io.layers.axes import find_axes, find_times
from pmtorch.io.layers.census import holds_polygons, read_census
from pmtorch.io.layers.dialects import with_coordinates
from pmtorch.io.layers.files import (
    CUT_IT,
    MOST_PIXELS,
    LayerFile,
    PopulationUnit,
    choose_variable,
    opened,
)
from pmtorch.io.layers.gaps import LARGEST_VALUE, is_fill, likely_nodata
from pmtorch.io.layers.residents import Residents, as_counts, checked, negative_error, stated_unit
from pmtorch.io.layers.series import joined
from pmtorch.io.layers.windows import cut, merged, merged_axis

MOST_VALUES = 250_000_000
# What is read before it is coarsened: of a lasting layer, and of all the times of a daily one.
MOST_PIXELS_READ = 500_000_000
MOST_VALUES_READ = 5_000_000_000
DAYS_AHEAD = 366
AS_GAPS = "taken as gaps"
ALTITUDE_NAMES = ["elevation", "orog", "hgt", "z", "dem"]
METRES = {
    "ft": 0.3048,
    "feet": 0.3048,
    "km": 1000,
    "m**2 s**-2": 1 / 9.80665,
    "m2 s-2": 1 / 9.80665,
}


def read_layer(
    name: str, settings: LayerFile, network: Network, key: str
) -> tuple[Layer, list[Change]]:
    """`key` is the setting that names it. `population` comes as residents in each pixel."""
    if name == "population":
        layer, changes = _population(settings, network, key)
    elif settings.unit is not None:
        raise InputError(f"{key}: only the layer population takes a unit. Leave it out.")
    else:
        layer, changes = _covariate(name, settings, network, key)
    return layer, [Change(f"layer {name}: {what}", int(n)) for what, n in changes.items() if n]


def _covariate(
    name: str, settings: LayerFile, network: Network, key: str
) -> tuple[Layer, dict[str, int]]:
    parts = []
    changes: Counter[str] = Counter()
    for source in settings.sources(key):
        with _blaming(source, key) as label, opened(source) as dataset:
            reader = _Reader(with_coordinates(dataset), name, settings, network, key)
            parts.append(reader.read(label))
        changes.update(reader.changes)
    layer = joined(parts, network, key)
    _require_a_value(layer, key)
    return layer, changes


def _population(settings: LayerFile, network: Network, key: str) -> tuple[Layer, dict[str, int]]:
    source, *others = settings.sources(key)
    if others:
        raise InputError(f"{key} names several files, and must be one. Merge them first.")
    with _blaming(source, key) as label:
        if holds_polygons(source):
            residents, changes = read_census(source, settings, network)
        else:
            with opened(source) as dataset:
                reader = _Reader(with_coordinates(dataset), "population", settings, network, key)
                residents = reader.residents(label, settings.unit)
            changes = reader.changes
    _require_a_value(residents.layer, key)
    with _blaming(source, key):
        return residents.layer, changes | checked(residents, network)


@contextmanager
def _blaming(source: Any, key: str) -> Iterator[str]:
    """Give the source's short name, and put the setting and the file into any error."""
    label = "the polygons" if holds_polygons(source) else "the array"
    if isinstance(source, Path):
        label = str(source)
    try:
        yield Path(label).name
    except InputError as error:
        where = key if str(error).startswith(label) else f"{key}, {label}"
        raise InputError(f"{where}: {error}") from None
    except (OSError, ValueError, IndexError, TypeError, KeyError) as error:
        raise InputError(
            f"{key}: {label} cannot be read ({str(error)[:200]}). Export it again."
        ) from None


def _require_a_value(layer: Layer, key: str) -> None:
    if not np.isfinite(layer.values).any():
        raise InputError(f"{key}: {layer.source} has no value around the stations. Name another.")


class _Reader:
    def __init__(
        self, dataset: xr.Dataset, name: str, settings: LayerFile, network: Network, key: str
    ) -> None:
        self.name, self.network = name, network
        self.changes: dict[str, int] = {}
        self.nodata = settings.nodata
        # Of the file's own pixels, before any are merged.
        self.lowest = np.inf
        self.highest = -np.inf
        self.step = 1
        self.axes = axes = find_axes(dataset, settings.crs)
        self.crs = self._crs()
        gridded = [
            str(label)
            for label, array in dataset.data_vars.items()
            if set(axes.dims) <= set(array.dims) and label not in axes.names
        ]
        hints = [name, *(ALTITUDE_NAMES if name == "altitude" else [network.pollutant])]
        array = dataset[choose_variable(gridded, settings.variable, hints, key)]
        self.units = str(array.attrs.get("units", "")).strip().lower()
        self.times: pd.DatetimeIndex | None = None
        for dim in [str(dim) for dim in array.dims if dim not in axes.dims]:
            alone = array.sizes[dim] == 1
            # A file of one time is a lasting layer, unless it is one of a series of files.
            if not alone or len(settings.sources(key)) > 1:
                times = find_times(dataset, dim) if self.times is None else None
                if times is not None:
                    self.times, self.time_dim = times, dim
                    continue
            if not alone and (settings.level is None or settings.level >= array.sizes[dim]):
                raise InputError(
                    f"{array.name} has {array.sizes[dim]} values along {dim}, which are no dates. "
                    f"Pick one, counting from 0: '{key}={{file: FILE, level: 0}}'"
                )
            array = array.isel({dim: 0 if alone else settings.level})
        if self.times is not None and name in ("altitude", "population"):
            raise InputError(f"{name} must be one lasting grid, and this has dates. Export one.")
        self.array = array.variable

    def _crs(self) -> str:
        axes, network = self.axes, self.network
        if axes.crs and network.plane.on_earth:
            return axes.crs
        if axes.crs and is_geographic(axes.crs):
            raise InputError("the stations' x and y have no known place on Earth. Set data.crs.")
        in_degrees = np.abs(axes.x).max() <= 360 and np.abs(axes.y).max() <= 90
        if is_geographic(network.crs) and not in_degrees:
            raise InputError(
                "it does not name its reference system. Give it, as "
                "{file: FILE, crs: 'EPSG:32632'}."
            )
        self.changes["files with no reference system, taken to be in the stations'"] = not axes.crs
        return LON_LAT if is_geographic(network.crs) else network.crs

    def read(self, source: str) -> tuple[Layer, pd.DatetimeIndex | None]:
        """The layer, by day if it has times; then as sums, with the times that went into them."""
        rows, columns, x, y = cut(self.axes, self.crs, self.network)
        pixels = len(rows) * len(columns)
        if pixels > MOST_PIXELS_READ:
            raise InputError(
                f"it has {pixels:,} pixels around the stations, and the limit is "
                f"{MOST_PIXELS_READ:,}. No more than {MOST_PIXELS:,} are kept. {CUT_IT}"
            )
        self.step = step = int(np.ceil(np.sqrt(pixels / MOST_PIXELS)))
        if step > 1:
            self.changes[f"pixels merged, {step} by {step}"] = pixels
            x, y = (merged_axis(axis, step) for axis in (x, y))
        if self.times is None:
            values = self._values(self.array, rows, columns, step)
            likely = likely_nodata(self.highest, self.name == "population")
            if self.nodata is None and likely is not None:
                self.nodata = likely
                self.changes = {k: n for k, n in self.changes.items() if not k.endswith(AS_GAPS)}
                values = self._values(self.array, rows, columns, step)
            return self._in_our_units(Layer(values, x, y, self.crs, source)), None
        first, last = self.network.days[0], self.network.with_later().days[-1]
        clock, days = self.network.clock, self.times.normalize()
        if clock.hourly and days.has_duplicates:  # CF's times are in UTC
            days = (self.times + clock.offset).floor(clock.length)
        else:
            first = first.normalize()
        wanted = (days >= first) & (days <= last + pd.Timedelta(days=DAYS_AHEAD))
        if (count := days[wanted].nunique() * pixels // step**2) > MOST_VALUES:
            raise InputError(
                f"its window holds {count:,} daily values, and the limit is {MOST_VALUES:,}. "
                "Narrow data.start and data.end, or give a coarser grid."
            )
        if (count := int(wanted.sum()) * pixels) > MOST_VALUES_READ:
            raise InputError(
                f"its window holds {count:,} values at all its times, and the limit is "
                f"{MOST_VALUES_READ:,}. Narrow data.start and data.end, or give a coarser grid."
            )
        kept = days[wanted].unique().sort_values()
        shape = (len(y), len(x)) if x.ndim == 1 else x.shape
        sums = np.zeros((len(kept), 2, *shape), "f4")
        for number, day in enumerate(kept):
            steps = self.array.isel({self.time_dim: _indexer(np.flatnonzero(days == day))})
            values = self._values(steps, rows, columns, step)
            sums[number] = np.nansum(values, 0, float), np.isfinite(values).sum(0)
        return Layer(sums, x, y, self.crs, source, kept), self.times

    def _values(
        self, array: xr.Variable, rows: np.ndarray, columns: np.ndarray, step: int
    ) -> np.ndarray:
        """[..., rows, columns], read in strips, and on each side of a seam in the longitudes."""
        (down, across), strips = self.axes.dims, []
        times = array.size // (array.sizes[down] * array.sizes[across])
        height = batch_size(times * len(columns) * step, HOST) * step
        runs = np.split(columns, np.flatnonzero(np.abs(np.diff(columns)) > 1) + 1)
        for first in range(0, len(rows), height):
            strip, pieces = rows[first : first + height], []
            for run in runs:
                piece = array.isel({down: _indexer(strip), across: _indexer(run)}).load()
                values = piece.transpose(..., down, across).to_numpy().astype(float)
                pieces.append(values[..., strip - strip.min(), :][..., run - run.min()])
            values = self._with_gaps(np.concatenate(pieces, -1))
            strips.append(merged(values, step, summed=self.name == "population").astype("f4"))
        return np.concatenate(strips, -2)

    def _with_gaps(self, values: np.ndarray) -> np.ndarray:
        empty = is_fill(values, self.nodata)
        for fill, count in zip(*np.unique(values[empty], return_counts=True), strict=True):
            # Numbers beyond the range of any measurement may differ from pixel to pixel.
            number = f"of {fill:.10g}" if abs(fill) <= LARGEST_VALUE else "such as 3.4e38"
            what = f"values {number} {AS_GAPS}"
            self.changes[what] = self.changes.get(what, 0) + count
        values[empty] = np.nan
        self.lowest = np.fmin.reduce(values, axis=None, initial=self.lowest)
        self.highest = np.fmax.reduce(values, axis=None, initial=self.highest)
        return values

    def _in_our_units(self, layer: Layer) -> Layer:
        if self.name == "altitude" and self.units in METRES:
            self.changes[f"pixels converted from {self.units} to metres"] = layer.values.size
            return replace(layer, values=layer.values * METRES[self.units])
        return layer

    def residents(self, source: str, unit: PopulationUnit | None) -> Residents:
        """Read the residents of each pixel. The user's `unit` comes before the file's."""
        layer, _ = self.read(source)
        if self.lowest < 0:
            raise negative_error("a pixel", self.lowest)
        unit = unit or stated_unit(self.units)
        if unit not in (None, "residents"):
            self.changes["pixels converted from a density to residents"] = layer.values.size
        # Merged pixels hold the sum of the file's values, be those counts or densities.
        km2 = layer.pixel_areas(self.network.plane) / self.step**2
        counts, km2_each = as_counts(layer.values, km2, unit)
        return Residents(replace(layer, values=counts), unit, km2_each)


def _indexer(numbers: np.ndarray) -> slice | np.ndarray:
    """A slice where that is the same, as files are read much faster so."""
    whole = np.ptp(numbers) + 1 == len(numbers)
    return slice(numbers.min(), numbers.max() + 1) if whole else numbers
