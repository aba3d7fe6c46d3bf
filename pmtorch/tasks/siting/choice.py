"""Stations to add, or to close, by what they do to the variance of the map of means."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveInt
from scipy.spatial import KDTree
from torch import Tensor

from pmtorch.core.coordinates import distances_km
from pmtorch.core.display import Displayed, short_repr
from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.instruments import is_sensor
from pmtorch.core.network import Sites, coordinate_columns
from pmtorch.io.places.points import read_points
from pmtorch.models.protocols import Calibrating
from pmtorch.models.sums.bound import Sum, Summed
from pmtorch.models.sums.means import PeriodMeans, Places
from pmtorch.solvers.greedy import Choices, least_missed, most_useful
from pmtorch.tasks import trust
from pmtorch.tasks.grids import Grid, GridOptions, make_grid
from pmtorch.tasks.places import GIVEN_MARGIN, distinct_places
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.siting.representation import Representation, Tolerance, represented
from pmtorch.tasks.support import held_in_range
from pmtorch.tasks.zones import Zones

MAP_CELLS = 3000
USUAL_NUMBER = 3
LONGEST_SILENCE = pd.Timedelta(days=31)
# The covariances of cells with candidates that are held at once. Beyond that, cells are sampled.
MOST_PAIRS = 25_000_000
MOST_CELLS_TRIED = 5000


class SiteOptions(GridOptions):
    add: PositiveInt | None
    remove: PositiveInt | None
    candidates: Any
    weight: Literal["auto", "residents", "area", "candidates"]
    tolerance: Tolerance

    def check(self) -> None:
        if self.remove and (self.add or self.candidates is not None):
            other = "add" if self.add else "candidates"
            raise InputError(f"remove= and {other}= ask two questions. Give one at a time.")
        if self.weight == "candidates" and self.candidates is None:
            raise InputError("weight=candidates needs your list of them. Add candidates=FILE.")


@dataclass
class Siting(Displayed):
    """The stations to add, or to close. `Result.site` returns it.

    A gain is the variance that a station removes from the map, averaged over the cells by their
    weights, in (µg/m³)². `plot()` maps the gains and the choices ("gain"). The other figures are
    "sd", "change" and "represented".

    Attributes:
        sites: A row for each choice, in order. It has the `rank`, the coordinates, the `station` if
            one is removed, its `gain`, that gain as a `share` of the present variance, the map's
            `sd` after the choice, and the `nearest_station` with its distance `nearest_km`.
        stations: The area that each present `station` represents. It has the station's `zone` and
            `mean`, the range `low` to `high` of the means that it represents, their `area_km2` and
            `residents`, and the parts of those that are connected to the station.
        cells: A row for each cell, with its `mean` and `sd` in µg/m³, its `sd_after` all the
            choices, and the nearest station that it is `represented_by`. If the cells were the
            candidates, it has the `gain` of a first new station there.
        options: Each place or station that could be chosen, with its `gain` as a first choice.
        adding: Whether stations are added, and not removed.
        weight: What the variance is averaged by: "residents", "area" or "candidates".
        days: The days whose mean is mapped.
        sd: The map's present uncertainty, as the root of that average variance, in µg/m³.
        least_sd: What would be left of `sd` with any number of stations.
        notes: Sentences on what was assumed or left out.
        warnings: Sentences on where the answer cannot be trusted. Read them first.
    """

    sites: pd.DataFrame
    stations: pd.DataFrame
    cells: pd.DataFrame
    notes: list[str]
    adding: bool
    weight: str
    days: pd.DatetimeIndex
    sd: float
    least_sd: float
    options: pd.DataFrame
    grid: Grid
    warnings: list[str]

    def __repr__(self) -> str:
        about = (
            f"of {counted(len(self.sites), 'station')} to {'add' if self.adding else 'close'}:"
            f" the uncertainty goes from {self.sd:.3g} to {self.sites['sd'].iloc[-1]:.3g}"
        )
        return short_repr("Siting", about, len(self.warnings))


class _Map:
    """Some places' means, given the stations'. `weights` average their variances, in (µg/m³)²."""

    def __init__(
        self, means: PeriodMeans, at_stations: pd.Series, cells: Places, shares: np.ndarray
    ) -> None:
        self.means, self.at_stations, self.cells = means, at_stations, cells
        model, transform = means.model, means.model.transform
        response = transform.forward(model.tensor(at_stations)) - transform.location
        self.whitened, self.variance = means.given_stations(cells)
        expected = means.kriged(cells, self.whitened, response / transform.unit)
        # The two-point rule for a normal, as a transform's mean is not the mean's transform.
        ends = expected + model.tensor([[-1], [1]]) * self.variance.sqrt()
        self.mean = transform.inverse(transform.restore(ends)).mean(0)
        self.slope = transform.unit * (-transform.log_jacobian(self.mean)).exp()
        self.shares, self.weights = shares, model.tensor(shares) * self.slope.square()

    @classmethod
    def of(cls, run: Run, model: Sum, grid: Grid, shares: np.ndarray) -> Self:
        values = run.support.averaged().points()[0]
        beta = model.parts.design.coefficients(run.draws).flatten(0, 1).mean(0)
        means, fitted = PeriodMeans(model, values, beta, grid.sites.days), run.tables["fitted"]
        fitted = fitted[fitted["date"].isin(means.days)] if model.network.dated else fitted
        names = model.network.stations.index[means.numbers]
        at_stations = fitted.groupby("station")["filled"].mean()[names]
        return cls(means, at_stations, means.locate(grid.sites).as_cells(), shares)

    def at(self, places: Places) -> "_Map":
        """Of those places instead, which count alike."""
        shares = np.full(len(places.noise), 1 / len(places.noise))
        return _Map(self.means, self.at_stations, places.as_cells(), shares)

    def sd(self, change: Tensor | float = 0) -> np.ndarray:
        return (self.slope * (self.variance + change).clamp(min=0).sqrt()).cpu().numpy()

    def remove(self, count: int) -> Choices:
        root = self.means.root
        kriging = torch.linalg.solve_triangular(root, self.whitened, upper=False, left=False)
        return least_missed(kriging, torch.cholesky_inverse(root), self.weights, count)

    def add(self, candidates: Places, count: int, notes: list[str]) -> Choices:
        most = max(1, MOST_PAIRS // len(candidates.noise))
        rows, shares = _sampled(self.shares, most)
        if len(rows) == np.count_nonzero(self.shares):
            return self._add(candidates, count, np.arange(len(self.shares)), self.shares)
        notes.append(f"The choice rests on {len(rows):,} of the cells, sampled by their weight.")
        found = self._add(candidates, count, rows, shares)
        # The gains that are reported are of the whole map.
        exact = self.add_all(candidates.part(found.chosen))
        chosen = [found.chosen[number] for number in exact.chosen]
        return exact._replace(chosen=chosen, first_gains=found.first_gains)

    def add_all(self, places: Places) -> Choices:
        return self._add(places, len(places.noise), np.arange(len(self.shares)), self.shares)

    def _add(self, candidates: Places, count: int, rows: np.ndarray, shares: np.ndarray) -> Choices:
        means, index = self.means, rows.tolist()
        whitened, variance = means.given_stations(candidates)
        cross = means.between(self.cells.part(rows), candidates)[0]
        cross.addmm_(self.whitened[index], whitened.T, alpha=-1)

        def column(number: int) -> Tensor:
            prior = means.between(candidates, candidates.part([number]))[0][:, 0]
            return prior - whitened @ whitened[number]

        weights = means.model.tensor(shares) * self.slope[index].square()
        return most_useful(cross, variance + candidates.noise, column, weights, count)


def _sampled(shares: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most so many cells, evenly along their shares; and the share that each stands for."""
    if np.count_nonzero(shares) <= most:
        return np.flatnonzero(shares), shares[shares > 0]
    steps = shares.sum() * (np.arange(most) + 0.5) / most
    rows, counts = np.unique(np.searchsorted(shares.cumsum(), steps), return_counts=True)
    return rows, shares.sum() * counts / most


@torch.no_grad()
def site(run: Run, options: SiteOptions) -> Siting:
    options.check()
    model = _sum_of(run)
    network, days = model.network, _last_year(model)
    grid = make_grid(model, options, days, MAP_CELLS)
    zones = Zones(grid)
    weight, shares = _shares(zones, options.weight)
    notes, now = [*grid.notes, *zones.notes], _Map.of(run, model, grid, shares)
    cells = grid.coordinates.assign(mean=now.mean.cpu().numpy(), sd=now.sd())
    if len(closed := network.stations.index.difference(now.at_stations.index)):
        notes.append(f"Left out, with no reading in the period: {some(closed)}.")
    if is_sensor(run.network).any():
        notes.append("This plans the network of references, and counts on none of the sensors.")
    if not model.parts.latent.fields:
        notes.append(
            f"model={run.name} has no spatial field, so a station informs the map only through "
            "the coefficients, wherever it stands. Fit model=spacetime."
        )

    if options.remove:
        table = network.stations.loc[now.at_stations.index, coordinate_columns(network.stations)]
        table = table.reset_index()
        _require_enough("remove", options.remove, len(table) - 1, "with one left over")
        aim, found = now, now.remove(options.remove)
        change = found.change
    else:
        table, candidates = _candidates(now, grid, options, notes)
        _require_enough("add", count := options.add or USUAL_NUMBER, len(table), "as candidates")
        aim = now.at(candidates) if weight == "candidates" else now
        found = aim.add(candidates, count, notes)
        change = (found if aim is now else now.add_all(candidates.part(found.chosen))).change
    table = table.assign(gain=found.first_gains.cpu().numpy())
    cells["sd_after"] = now.sd(change)
    if not options.remove and options.candidates is None:
        tried = network.plane.to_xyz(table[list(grid.coordinates)].to_numpy(float))
        nearest = KDTree(tried).query(network.plane.to_xyz(grid.sites.coordinates))[1]
        cells["gain"] = np.where(grid.supported, table["gain"].to_numpy()[nearest], np.nan)

    variance = float(aim.weights @ aim.variance)
    sites = _ranked(table, found, variance, now, bool(options.remove))
    areas = represented(zones, cells["mean"].to_numpy(), now.at_stations, options.tolerance)
    notes += _on_representation(areas, grid, options)
    cells["supported"] = grid.supported
    for name, amounts in zones.weights.items():
        cells[name] = amounts[[0]].toarray()[0]
    cells["represented_by"] = areas.table["station"].reindex(areas.nearest).to_numpy()
    least = (now.means.own_variance * float(aim.weights.sum())) ** 0.5
    about = not options.remove, weight, days, variance**0.5, least, table, grid
    warnings = [*trust.of_run(run), *trust.of_map(grid.supported), *trust.of_residents(network)]
    return Siting(sites, areas.table, cells, list(dict.fromkeys(notes)), *about, warnings)


def _sum_of(run: Run) -> Sum:
    run.network.require_one_pollutant("Siting", "Fit again with")
    model = run.reading_model("Siting")
    if not isinstance(model, Summed) or model.transform.differenced:
        raise InputError(
            f"Siting needs a model of the readings' level at any place, which this run of "
            f"model={run.name} is not. Fit model=spacetime."
        )
    if isinstance(model, Calibrating):
        return cast(Summed, model.without_sensors(model.network)).as_sum()
    return model.as_sum()


def _last_year(model: Sum) -> pd.DatetimeIndex:
    """The last steps, a year of them at most; but not a long end without any reading."""
    days, last = model.network.days, model.network.readings.dropna(how="all").index[-1]
    last = days[-1] if days[-1] - last <= LONGEST_SILENCE else last
    start = last + model.network.clock.length - pd.DateOffset(years=1)
    return days[(days >= start) & (days <= last)]


def _shares(zones: Zones, weight: str) -> tuple[str, np.ndarray]:
    """What the cells are weighted by, and each one's share. Unsupported ones have none."""
    if weight == "residents" and weight not in zones.weights:
        raise InputError(
            "weight=residents, but the run does not know them. Fit with "
            "data.layers.population=FILE, or set weight=area."
        )
    if weight == "auto":
        weight = "residents" if "residents" in zones.weights else "area"
    amounts = zones.weights[weight if weight == "residents" else "area_km2"][[0]].toarray()[0]
    amounts = amounts * zones.grid.supported
    if not amounts.any():
        raise InputError(
            f"No cell that the stations support has any {weight}. Choose a smaller cell_km, "
            "and check the border and the layers."
        )
    return weight, amounts / amounts.sum()


def _require_enough(name: str, count: int, most: int, how: str) -> None:
    if count > most:
        raise InputError(f"{name}={count}, but there are only {most:,} {how}. Ask for fewer.")


def _candidates(
    now: _Map, grid: Grid, options: SiteOptions, notes: list[str]
) -> tuple[pd.DataFrame, Places]:
    """What is written of each, and the places."""
    if options.candidates is None:
        rows = np.flatnonzero(grid.supported)
        if len(rows) > MOST_CELLS_TRIED:
            # Half by weight and half by area: a station may serve towns from between them.
            evenly = grid.supported / len(rows)
            rows = _sampled(now.shares + evenly, MOST_CELLS_TRIED)[0]
            notes.append(f"{len(rows):,} of the supported cells were tried as candidates.")
        return grid.coordinates.iloc[rows].reset_index(drop=True), now.cells.part(rows)
    model, days = now.means.model, now.means.days
    around = options.surroundings(model, "candidate")
    try:
        own, plain = read_points(options.candidates, model.network)
        table = distinct_places(around, plain.drop(columns="date", errors="ignore"))[0]
    except InputError as error:  # they are read as points are, under another name
        raise InputError(re.sub(r"^points\b(?!\.)", "candidates", str(error))) from None
    weather = {name: around.daily(name, Sites(table, days))[0] for name in model.needs.weather}
    sites, causes = held_in_range(around, Sites(table, days, weather), GIVEN_MARGIN)
    notes += around.notes
    notes += [
        f"Kept, though {cause}: {counted(x.sum(), 'candidate')}." for cause, x in causes.items()
    ]
    axes = coordinate_columns(table)
    taken = [*axes, "rank", "gain", "share", "sd", "nearest_station", "nearest_km"]
    own = own.drop(columns=[x for x in axes if x in own and own[x].equals(plain[x])])
    own = own.rename(columns={name: f"{name}_given" for name in taken})
    return pd.concat([plain[axes], own], axis=1), now.means.locate(sites)


def _ranked(
    options: pd.DataFrame, found: Choices, variance: float, now: _Map, removing: bool
) -> pd.DataFrame:
    network, gains = now.means.model.network, found.gains.cpu().numpy()
    sites = options.iloc[found.chosen].reset_index(drop=True).assign(gain=gains)
    sites.insert(0, "rank", np.arange(1, len(sites) + 1))
    left = variance + gains.cumsum() * (1 if removing else -1)
    others = np.delete(now.means.numbers, found.chosen if removing else [])
    places = network.plane.to_xyz(sites[coordinate_columns(network.stations)].to_numpy(float))
    away = distances_km(places, network.xyz[others])
    return sites.assign(
        share=gains / variance,
        sd=np.sqrt(left.clip(min=0)),
        nearest_station=network.stations.index[others[away.argmin(1)]],
        nearest_km=away.min(1),
    )


def _on_representation(areas: Representation, grid: Grid, options: SiteOptions) -> list[str]:
    stations, least = grid.network.stations, options.tolerance.least_for(grid.network)
    notes = [
        f"A station represents the supported cells whose mean is within "
        f"{options.tolerance.share:.0%} of its own"
        + f", or {least:g} µg/m³ if that is more" * bool(least)
        + ", in the smallest zone that holds it" * bool(grid.network.zones)
        + "."
    ]
    kinds = stations.get("type", pd.Series(options.type, stations.index))[areas.table["station"]]
    if count := (kinds.notna() & (kinds != options.type)).sum():
        notes.append(
            f"Cells are of type={options.type}, so the map cannot show the streets or works that "
            f"{counted(count, 'station')} of other types stand for. Their areas are only those "
            "where its level is like theirs."
        )
    return notes + [f"{grid.assumed} The areas are no more than a guess."] * bool(grid.assumed)
