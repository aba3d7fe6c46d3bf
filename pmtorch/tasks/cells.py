"""What is known of a place where no station stands.

Map cells, points and stations left out `as_map` are all described here, and so alike.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.derived import DENSITIES, RELIEF, covariate_layer, is_derived
from pmtorch.core.errors import InputError, counted
from pmtorch.core.instruments import as_at_a_reference, describes_instruments
from pmtorch.core.interpolation import inverse_distance
from pmtorch.core.layers import WORLD_RELIEF, WORLD_TOWNS, Layer
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.weather import require_weather, weather_at
from pmtorch.io.layers.joining import with_world_around
from pmtorch.parts.covariates import chance_column
from pmtorch.parts.design import Needs
from pmtorch.tasks.expected import class_chances, expected
from pmtorch.tasks.notes import Note, worded

CLASSES = ("area", "type")
# Residents a km², below which a place is rural.
RURAL_DENSITY = 300
# A covariate is trusted this share of the stations' range beyond it.
MARGIN = 0.25
# In flat country, hills this high still count as like the stations.
LEAST_ALTITUDE_MARGIN = 100
# With so many stations of a cell's type, the others have no say in what a cell is like.
FEWEST_OF_A_TYPE = 10
# A cell's mean of a layer is taken at up to 8 × 8 points, a km or more apart.
MOST_SAMPLES_ACROSS = 8


class _Samples(NamedTuple):
    """The points that stand for some cells, and the layers' means over them so far."""

    centres: np.ndarray
    points: np.ndarray
    means: dict[str, np.ndarray]


@dataclass
class Surroundings:
    """`area` and `type` are what a place is taken to be; `noun` is what notes call it.

    With `cell_km`, a place is a square of that side, and has the mean of its relief and densities.
    `corners` are those of a whole map, so that each part of it reads the same world around them.
    """

    network: Network
    needs: Needs
    area: str = "auto"
    type: str = "background"
    noun: str = "cell"
    cell_km: float = 0
    corners: np.ndarray | None = None
    worlds: dict[bool, Network] = field(default_factory=dict)  # around those, with towns or without
    said: list[Note] = field(default_factory=list)
    interpolated: list[str] = field(default_factory=list)
    _samples: _Samples | None = field(default=None, init=False)

    @property
    def notes(self) -> list[str]:
        return worded(self.said, self.noun)

    def is_gridded(self, name: str) -> bool:
        return covariate_layer(self.network, name) is not None

    @property
    def derived(self) -> list[str]:
        """The relief and the densities, as far as the model learnt on them."""
        return [name for name in self.needs.lasting if is_derived(self.network, name)]

    @property
    def infers_altitude(self) -> bool:
        """Whether a place's altitude follows from its layers. A relief given later is its own."""
        learnt_on_relief = RELIEF in self.derived and RELIEF not in self.network.layers
        return learnt_on_relief and "altitude" in self.network.stations

    @property
    def _infers_area(self) -> bool:
        return self.area == "auto" and any(name in DENSITIES for name in self.derived)

    def _say(self, name: str, origin: str) -> None:
        self.said.append(Note(origin, name))

    def lasting(self, name: str, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the covariate's column, with the chance of each class if that is not known."""
        if name == "area" and self._infers_area:
            return self._area_by_density(points)
        return {name: self._values(name, points)}

    def _values(self, name: str, points: np.ndarray) -> np.ndarray:
        """From its layer, with NaN where that has no value; or else from the stations."""
        network, nouns = self.network, f"{self.noun}s"
        if name == "area" and self.area == "auto":
            return self._area(points)
        if name in CLASSES:
            taken = self.area if name == "area" else self.type
            self.said.append(Note(f"{nouns.capitalize()} are taken as {name}={taken}."))
            return np.full(len(points), taken, object)
        if name == "altitude" and self.infers_altitude:
            self._say(name, "that of a typical station with their relief and density.")
            return expected(network.stations[name], *self._derived_at(points))
        if (layer := covariate_layer(network, name)) is not None:
            self._say(name, f"from {layer.source}.")
            return self.from_layer(name, points)
        column = network.stations.get(name)
        if describes_instruments(network, name):
            value = as_at_a_reference(network, name)
            self._say(name, f"{value}, as at a reference, since that describes an instrument.")
            return np.full(len(points), value, object if isinstance(value, str) else None)
        if column is None or column.dtype.kind not in "fiub":
            raise InputError(
                f"A map needs {name} in each cell, and it is not a number known at the stations. "
                "Predict at points=FILE, with a column for it."
            )
        self.interpolated.append(name)
        self._say(
            name,
            "interpolated from the stations, and taken as known. "
            + (
                "That misses every mountain; for true relief, give altitude=FILE.tif."
                if name == "altitude"
                else "To do better, fit with data.layers.NAME=FILE."
            ),
        )
        km = network.plane.to_xyz(points)
        return inverse_distance(column.to_numpy(float)[None], network.xyz, km)[0]

    def from_layer(self, name: str, points: np.ndarray) -> np.ndarray:
        """Return a lasting layer's values at the points, with NaN where it has none."""
        values = self._at(self.network, name, points)
        if self.cell_km and name in self.derived:
            values = np.where(np.isnan(values), np.nan, self._cell_means(name, points))
        is_density = name in DENSITIES and name in self.derived
        # A map stops where a user's relief does, but a point was asked for by name.
        is_asked_height = name in ("altitude", RELIEF) and self.noun != "cell"
        if (is_density or is_asked_height) and (lacking := np.isnan(values)).any():
            values[lacking] = self._from_the_world(name, points[lacking])
        if is_density and (lacking := np.isnan(values)).any():
            values[lacking] = np.median(self._at(self.network, name, self._stations))
            self._say(name, "the stations' median, beyond the population layer.")
        return values

    @property
    def _stations(self) -> np.ndarray:
        return self.network.sites.coordinates

    @staticmethod
    def _at(network: Network, name: str, points: np.ndarray) -> np.ndarray:
        layer = covariate_layer(network, name)
        return np.full(len(points), np.nan) if layer is None else layer.at(points, network.crs)

    def _cell_means(self, name: str, centres: np.ndarray) -> np.ndarray:
        """They are kept, as a cell's altitude and class ask for them again."""
        if self._samples is None or self._samples.centres is not centres:
            plane = self.network.plane
            across = int(np.clip(self.cell_km, 1, MOST_SAMPLES_ACROSS))
            offsets = (np.indices((across, across)).reshape(2, -1).T + 0.5) / across - 0.5
            km = plane.to_km(centres)[:, None] + self.cell_km * offsets
            self._samples = _Samples(centres, plane.from_km(km.reshape(-1, 2)), {})
        means = self._samples.means
        if name not in means:
            values = np.ma.masked_invalid(self._at(self.network, name, self._samples.points))
            means[name] = values.reshape(len(centres), -1).mean(1).filled(np.nan)
        return means[name]

    def _from_the_world(self, name: str, points: np.ndarray) -> np.ndarray:
        """Read the world's relief or towns at points that the run's own layer does not reach."""
        towns_too = name in DENSITIES
        if self.corners is None:
            world = with_world_around(self.network, points, towns_too)
        else:
            if towns_too not in self.worlds:
                self.worlds[towns_too] = with_world_around(self.network, self.corners, towns_too)
            world = self.worlds[towns_too]
        values = self._at(world, name, points)
        if np.isfinite(values).any():
            source = WORLD_TOWNS if name in DENSITIES else WORLD_RELIEF
            self._say(name, f"from {source}, beyond the layer that the run keeps.")
        return values

    def _derived_at(self, points: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the derived covariates at the stations of a place's type, and at the points."""
        stations = self.network.stations
        at_stations = pd.DataFrame(index=stations.index)
        at_points = pd.DataFrame()
        for name in self.derived:
            known = self._at(self.network, name, self._stations)
            at_stations[name] = known
            at_points[name] = self.from_layer(name, points).clip(
                *self.trusted_range(name, known, MARGIN)
            )
        alike = stations.get("type", pd.Series(self.type, stations.index)) == self.type
        return at_stations[alike] if alike.sum() >= FEWEST_OF_A_TYPE else at_stations, at_points

    def as_in_a_cell(self, name: str, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return what `lasting` does, for points that do not give the covariate."""
        columns, known = self.lasting(name, points), self.at_stations(name)
        if known is None:
            return columns
        held = columns[name].clip(*self.trusted_range(name, known, MARGIN))
        if count := (np.abs(held - columns[name]) > 1e-3 * np.ptp(known)).sum():
            text = f"{name} is held near the stations' range at {counted(count, self.noun)}."
            self.said.append(Note(text))
        return {name: held}

    def _area_by_density(self, points: np.ndarray) -> dict[str, np.ndarray]:
        at_stations, at_points = self._derived_at(points)
        # Where the relief has a gap, the place is blank or refused for that.
        at_points = at_points.fillna(at_stations.mean())
        chances = class_chances(self.network.stations["area"], at_stations, at_points)
        self._say("area", "that of a typical station with their relief and density.")
        columns = {chance_column(str(kind)): chance.to_numpy() for kind, chance in chances.items()}
        return {"area": chances.idxmax(axis=1).to_numpy(object), **columns}

    @property
    def _own_population(self) -> Layer | None:
        """The world's towns are too rough to class a place by a threshold."""
        layer = self.network.covariate_layers.get("population")
        return None if layer is None or layer.source == WORLD_TOWNS else layer

    def _area(self, points: np.ndarray) -> np.ndarray:
        """Of the classes that the stations have, the nearest to each."""
        network, levels = self.network, set(self.network.stations["area"])
        urban = next((x for x in ("urban", "suburban", "rural") if x in levels), "urban")
        rural = next((x for x in ("rural", "suburban") if x in levels), urban)
        if (layer := self._own_population) is None:
            text = (
                f"{self.noun.capitalize()}s are taken as area={urban}. With "
                "data.layers.population=FILE, the countryside would be rural."
            )
            self.said.append(Note(text))
            return np.full(len(points), urban, object)
        covered = layer.covers(points, network.crs)
        rule = (
            f"A {self.noun} is {rural} where the 3 × 3 km around it hold under {RURAL_DENSITY} "
            f"residents a km², and else {urban}."
        )
        beyond = f" Beyond the population layer, {{places}}: {urban}."
        self.said.append(Note(rule, None, beyond, int((~covered).sum())))
        sparse = covered & ~(layer.at(points, network.crs) >= RURAL_DENSITY)
        return np.where(sparse, rural, urban).astype(object)

    def daily(self, name: str, sites: Sites) -> tuple[pd.DataFrame, np.ndarray]:
        """With the days that lags reach; and at which places a layer has it.

        The stations fill the days that the layer lacks, and its gaps. A place that it has no
        value for on any day is theirs only if the caller says so.
        """
        network = self.network
        table = weather_at(network, name, sites, self.needs.longest_lag)
        layer = network.covariate_layers.get(name)
        if layer is None or layer.days is None or not self._has_days(name, table.index):
            lacks = "" if layer is None else f", as {layer.source} lacks these days"
            self._say(name, f"interpolated from the stations{lacks}.")
            return table, np.zeros(len(sites.table), bool)
        values = layer.at(sites.coordinates, network.crs, pd.DatetimeIndex(table.index))
        known = np.isfinite(values).any(axis=0)
        if not known.all():
            known[~known] = np.isfinite(layer.at(sites.coordinates[~known], network.crs)).any(
                axis=0
            )
        gaps = np.isnan(values[:, known])
        lacks = " It lacks {share:.1%} of the values; those are interpolated from the stations."
        self.said.append(Note(f"from {layer.source}.", name, lacks, int(gaps.sum()), gaps.size))
        return table.where(np.isnan(values), values), known

    def described(
        self, points: np.ndarray, days: pd.DatetimeIndex, further: tuple[str, ...] = ()
    ) -> tuple[Sites, dict[str, np.ndarray]]:
        """Places known by their coordinates alone, and by covariate, which have no value."""
        table = pd.DataFrame(points, columns=coordinate_columns(self.network.stations))
        for name in dict.fromkeys([*self.needs.lasting, *further]):
            if name not in table:
                table = table.assign(**self.lasting(name, points))
        weather, unknown = {}, {str(name): x.isna().to_numpy() for name, x in table.items()}
        for name in self.needs.weather:
            weather[name], known = self.daily(name, Sites(table, days))
            require_weather(name, weather[name].reindex(days).notna().any(axis=1))
            if self.is_gridded(name) and self._has_days(name, weather[name].index):
                unknown[name] = ~known
        if self.needs.meshes:
            unknown["your mesh"] = self.off_meshes(self.network.plane.to_km(points))
        return Sites(table, days, weather), unknown

    def off_meshes(self, km: np.ndarray) -> np.ndarray:
        """Return which points lie outside a mesh of the user's own, where its field is unknown."""
        outside = np.zeros(len(km), bool)
        for mesh in self.needs.meshes.values():
            outside |= ~mesh.holds(km)
        return outside

    def contrasts(self, points: np.ndarray) -> np.ndarray:
        """Return what tells places apart for the model [points, layers], in the stations' sds."""
        names = [name for name in self.needs.lasting if self.is_gridded(name)]
        if self.infers_altitude and "altitude" in names:
            names.remove("altitude")
        if "area" in self.needs.lasting and not self._infers_area and self._own_population:
            names.append("near_density")
        columns = []
        for name in names:
            known = self._at(self.network, name, self._stations)
            known = known[np.isfinite(known)]
            if not len(known):
                continue
            sd = max(known.std(), LEAST_ALTITUDE_MARGIN * (name in ("altitude", RELIEF))) or 1
            # Just beyond the trusted range, so that unsupported land is told apart too.
            low, high = self.trusted_range(name, known, MARGIN)
            columns.append(
                self._at(self.network, name, points).clip(low - 2 * sd, high + 2 * sd) / sd
            )
        return np.array(columns).reshape(-1, len(points)).T

    def _has_days(self, name: str, days: pd.Index) -> bool:
        layer = self.network.covariate_layers[name]
        return layer.days is not None and bool((layer.rows(days) >= 0).any())

    def trusted_range(self, name: str, known: np.ndarray, margin: float) -> tuple[float, float]:
        """Return the stations' range of a covariate, widened by `margin` of it on each side.

        On the scale of a log, zero is endlessly far from the stations' lowest value.
        """
        low, high = float(np.nanmin(known)), float(np.nanmax(known))
        spare = margin * (high - low)
        floor = min(low, low * (1 + margin) ** -3) if name in self.needs.positive else -np.inf
        return max(low - spare, floor), high + spare

    def at_stations(self, name: str) -> np.ndarray | None:
        """Return a covariate at the stations, or None if it is not a number known there."""
        network, column = self.network, self.network.stations.get(name)
        if column is not None:
            numbers = column.dtype.kind in "fiu" and column.notna().any()
            return column.to_numpy(float) if numbers else None
        return self._at(network, name, self._stations) if self.is_gridded(name) else None
