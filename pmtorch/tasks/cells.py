"""What is known of a place where no station stands, and whether the stations can speak for it.

Map cells, points and stations left out `as_map` are all described here, and so alike.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.coordinates import along_ground, distances_km
from pmtorch.core.errors import InputError, counted
from pmtorch.core.interpolation import inverse_distance
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.weather import require_weather, weather_at
from pmtorch.parts.design import Needs

CLASSES = ("area", "type")
# Residents a km², below which a place is rural.
RURAL_DENSITY = 300
# A covariate is trusted this share of the stations' range beyond it.
MARGIN = 0.25
# In flat country, hills this high still count as like the stations.
LEAST_ALTITUDE_MARGIN = 100
# A place is unsupported if a daily covariate is out of range on more than this share of days.
MOST_DAYS_BEYOND = 0.1
# The stations reach this many times as far as the long gaps between them.
REACH_IN_GAPS = 2
LINKS_SET_ASIDE = 3
LEAST_REACH_KM = 10
# However sparse a network is, no station speaks for the air farther off than this.
MOST_REACH_KM = 150


@dataclass
class Surroundings:
    """`area` and `type` are what a place is taken to be; `noun` is what notes call it."""

    network: Network
    needs: Needs
    area: str = "auto"
    type: str = "background"
    noun: str = "cell"
    notes: list[str] = field(default_factory=list)
    interpolated: list[str] = field(default_factory=list)

    def is_gridded(self, name: str) -> bool:
        return name in self.network.covariate_layers

    def _say(self, name: str, origin: str) -> None:
        """Covariates of one origin share a note."""
        start, end = f"The {self.noun}s' ", f": {origin}"
        for number, note in enumerate(self.notes):
            if note.startswith(start) and note.endswith(end):
                self.notes[number] = f"{note.removesuffix(end)}, {name}{end}"
                return
        self.notes.append(f"{start}{name}{end}")

    def lasting(self, name: str, points: np.ndarray) -> np.ndarray:
        """From its layer, with NaN where that has no value; or else from the stations."""
        network, nouns = self.network, f"{self.noun}s"
        if name == "area" and self.area == "auto":
            return self._area(points)
        if name in CLASSES:
            self.notes.append(f"{nouns.capitalize()} are taken as {name}={getattr(self, name)}.")
            return np.full(len(points), getattr(self, name), object)
        if layer := network.covariate_layers.get(name):
            self._say(name, f"from {layer.source}.")
            return layer.at(points, network.crs)
        column = network.stations.get(name)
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

    def as_in_a_cell(self, name: str, points: np.ndarray) -> np.ndarray:
        """For points that do not give it."""
        values, known = self.lasting(name, points), self._at_stations(name)
        if known is None:
            return values
        held = values.clip(*self._trusted(name, known, MARGIN))
        if count := (np.abs(held - values) > 1e-3 * np.ptp(known)).sum():
            self.notes.append(
                f"{name} is held near the stations' range at {counted(count, self.noun)}."
            )
        return held

    def _area(self, points: np.ndarray) -> np.ndarray:
        """Of the classes that the stations have, the nearest to each."""
        network, levels = self.network, set(self.network.stations["area"])
        urban = next((x for x in ("urban", "suburban", "rural") if x in levels), "urban")
        rural = next((x for x in ("rural", "suburban") if x in levels), urban)
        if (layer := network.covariate_layers.get("population")) is None:
            self.notes.append(
                f"{self.noun.capitalize()}s are taken as area={urban}. With "
                "data.layers.population=FILE, the countryside would be rural."
            )
            return np.full(len(points), urban, object)
        covered = layer.covers(points, network.crs)
        self.notes.append(
            f"A {self.noun} is {rural} where the 3 × 3 km around it hold under {RURAL_DENSITY} "
            f"residents a km², and else {urban}."
            + f" Beyond the population layer, {counted((~covered).sum(), self.noun)}: {urban}."
            * (not covered.all())
        )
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
        gaps = np.isnan(values[:, known]).mean() if known.any() else 0
        self._say(
            name,
            f"from {layer.source}."
            + f" It lacks {gaps:.1%} of the values; those are interpolated from the stations."
            * bool(gaps),
        )
        return table.where(np.isnan(values), values), known

    def described(
        self, points: np.ndarray, days: pd.DatetimeIndex, further: tuple[str, ...] = ()
    ) -> tuple[Sites, dict[str, np.ndarray]]:
        """Places known by their coordinates alone, and by covariate, which have no value."""
        table = pd.DataFrame(points, columns=coordinate_columns(self.network.stations))
        for name in dict.fromkeys([*self.needs.lasting, *further]):
            if name not in table:
                table[name] = self.lasting(name, points)
        weather, unknown = {}, {str(name): x.isna().to_numpy() for name, x in table.items()}
        for name in self.needs.weather:
            weather[name], known = self.daily(name, Sites(table, days))
            require_weather(name, weather[name].reindex(days).notna().any(axis=1))
            if self.is_gridded(name) and self._has_days(name, weather[name].index):
                unknown[name] = ~known
        return Sites(table, days, weather), unknown

    def _has_days(self, name: str, days: pd.Index) -> bool:
        layer = self.network.covariate_layers[name]
        return layer.days is not None and bool((layer.rows(days) >= 0).any())

    def held(self, sites: Sites, margin: float = MARGIN) -> tuple[Sites, dict[str, np.ndarray]]:
        """With covariates held near the stations' range; and the unsupported places, by cause."""
        network, table, weather = self.network, sites.table.copy(), dict(sites.weather)
        reach = reach_km(network)
        gap = KDTree(network.xyz).query(network.plane.to_xyz(sites.coordinates))[0]
        gap = along_ground(gap) if network.plane.wide else gap
        causes = {f"over {reach:,.0f} km from every station": gap > reach}
        for name in self.needs.lasting:
            known = self._at_stations(name)
            if name not in table or name in coordinate_columns(table) or known is None:
                continue
            if table[name].dtype.kind in "fiu":
                low, high = self._trusted(name, known, margin)
                causes |= _beyond(name, table[name].to_numpy(float)[None], low, high)
                table[name] = table[name].clip(low, high)
        for name in self.needs.weather:
            low, high = self._trusted(name, network.weather[name].to_numpy(), margin)
            causes |= _beyond(name, weather[name].to_numpy(), low, high)
            weather[name] = weather[name].clip(low, high)
        causes = {k: v for k, v in causes.items() if not k.startswith("with altitude ")}
        causes |= self._unlike_in_altitude(sites, margin)
        causes = {cause: places for cause, places in causes.items() if places.any()}
        return replace(sites, table=table, weather=weather), causes

    def _trusted(self, name: str, known: np.ndarray, margin: float) -> tuple[float, float]:
        """On the scale of a log, zero is endlessly far from the stations' lowest value."""
        low, high = float(np.nanmin(known)), float(np.nanmax(known))
        spare = margin * (high - low)
        floor = min(low, low * (1 + margin) ** -3) if name in self.needs.positive else -np.inf
        return max(low - spare, floor), high + spare

    def _at_stations(self, name: str) -> np.ndarray | None:
        network, column = self.network, self.network.stations.get(name)
        if column is not None:
            numbers = column.dtype.kind in "fiu" and column.notna().any()
            return column.to_numpy(float) if numbers else None
        layer = network.covariate_layers.get(name)
        return layer.at(network.sites.coordinates, network.crs) if layer else None

    def _unlike_in_altitude(self, sites: Sites, margin: float) -> dict[str, np.ndarray]:
        """Even for a model without altitude: no station in a plain speaks for a mountain."""
        network, layer = self.network, self.network.covariate_layers.get("altitude")
        if (known := self._at_stations("altitude")) is None:
            return {}
        if "altitude" in sites.table:
            metres = sites.table["altitude"].to_numpy(float)
        elif layer is not None:
            metres = layer.at(sites.coordinates, network.crs)
        else:
            return {}
        if layer is not None:  # a coarse relief puts a valley's stations higher than they are
            known = np.append(known, layer.at(network.sites.coordinates, network.crs))
        spare = max(margin * (np.nanmax(known) - np.nanmin(known)), LEAST_ALTITUDE_MARGIN)
        return _beyond("altitude", metres[None], np.nanmin(known) - spare, np.nanmax(known) + spare)


def _beyond(name: str, values: np.ndarray, low: float, high: float) -> dict[str, np.ndarray]:
    """`values` are [days, places]."""
    return {
        f"with {name} {side} {float(f'{bound:.3g}'):,g}": beyond.mean(0) > MOST_DAYS_BEYOND
        for side, bound, beyond in (("below", low, values < low), ("above", high, values > high))
    }


def shortest_links(xyz: np.ndarray) -> np.ndarray:
    """Of the shortest tree, by Prim's rule: SciPy's needs all pairs at once. A shared spot is no
    link."""
    gaps, outside = np.full(len(xyz), np.inf), np.ones(len(xyz), bool)
    links, last = [], 0
    for _ in range(len(xyz) - 1):
        outside[last], away = False, distances_km(xyz[[last]], xyz)[0]
        gaps = np.where(outside, np.minimum(gaps, np.where(away > 0, away, np.inf)), np.inf)
        links.append(gaps[last := int(gaps.argmin())])
    return np.array([km for km in links if km < np.inf])


def reach_km(network: Network) -> float:
    """Return how far from a station the network speaks for a place.

    It follows the long links of the shortest tree through the stations, so that a town counts as
    one. The few longest are set aside: they cross empty land, and show no usual spacing.
    """
    links = shortest_links(network.xyz)
    if not len(links):
        return LEAST_REACH_KM
    aside = min(LINKS_SET_ASIDE, len(links) // 2)
    long_link = min(np.quantile(links, 0.95), np.sort(links)[-1 - aside])
    return float(np.clip(REACH_IN_GAPS * long_link, LEAST_REACH_KM, MOST_REACH_KM))
