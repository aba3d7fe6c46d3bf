"""Validation at whole stations that the model is not given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.instruments import kinds, references
from pmtorch.core.network import REFERENCE, Network, Sites
from pmtorch.core.progress import track
from pmtorch.core.weather import with_weather_filled
from pmtorch.io.layers.joining import with_relief
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.tasks.cells import Surroundings
from pmtorch.tasks.grids import GridOptions
from pmtorch.tasks.predictive import (
    predictive,
    station_days,
)
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring import baselines
from pmtorch.tasks.support import held_in_range
from pmtorch.tasks.validation.folds import lost_classes, station_classes, station_folds
from pmtorch.tasks.validation.validator import NOT_REFITTED, ValidateOptions, Validator


class AtStations(Validator):
    def __init__(self, run: Run, options: ValidateOptions, cells: GridOptions | None) -> None:
        super().__init__(run, options, cells is not None)
        self.around = None
        if options.as_map:
            plain = Surroundings(with_relief(self.model.whole_network), self.model.needs)
            self.around = cells.surroundings(self.model) if cells else plain
        self.unmapped: list[str] = []

    def predicted(
        self, model: ReadingModel, support: QuadraturePoints, target: Network
    ) -> pd.DataFrame:
        # A gap in a fold's weather is filled as in the fit: from all the stations.
        whole = model.network if self.options.scheme == "stations" else target
        numbers = whole.stations.index.get_indexer(target.stations.index)
        sites = with_weather_filled(whole, model.needs.weather)[0].part(numbers)
        if self.around is not None:
            sites = self.as_cells(self.around, target)
            if sites.table.empty:
                return station_days(target.readings).iloc[:0]
            target = target.select(sites.table.index)
        table = predictive(
            model, support, sites, noise=True, threshold=self.threshold, observed=target.readings
        )
        return pd.concat([station_days(target.readings), table], axis=1)

    def as_cells(self, around: Surroundings, target: Network) -> Sites:
        """Those that a map would show. Nothing that is known at their own place is used."""
        others = around.network.stations.index.difference(target.stations.index, sort=False)
        around = replace(around, network=around.network.select(others), said=[])
        sites, unknown = around.described(target.sites.coordinates, target.days)
        blank = np.any(list(unknown.values()), axis=0)
        self.unmapped += list(target.stations.index[blank].difference(self.unmapped, sort=False))
        self.notes += [note for note in around.notes if note not in self.notes]
        named = replace(sites, table=sites.table.set_axis(target.stations.index))
        return held_in_range(around, named)[0].part(np.flatnonzero(~blank))

    def to_score(self, methods: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """A map does not claim to show a kerbside or a factory's fence."""
        if self.around is None:
            return methods
        held = self.run.network.holdout
        known = (held if held and self.options.scheme == "holdout" else self.network).stations
        known = known[known.index.isin(methods[self.run.name]["station"])]
        alike = known.index[known["type"] == self.around.type] if "type" in known else []
        scored = alike if len(alike) else known.index
        kind = f"{self.around.type} station" if len(alike) else "station"
        self.notes.insert(
            1,
            "A station left out was known only as a map's cell is, by its coordinates. The scores "
            f"are of {counted(len(scored), kind)}."
            + f" The map is blank at {some(self.unmapped)}."
            * bool(self.unmapped),
        )
        return {name: table[table["station"].isin(scored)] for name, table in methods.items()}

    def holdout(self) -> dict[str, pd.DataFrame]:
        held = self.run.network.holdout
        if held is None:
            raise InputError(
                f"{self.network.name} has no validation stations. Use scheme=stations."
            )
        held = self.model.narrowed(self._references_of(held))
        self.notes.append(
            f"The {len(held.stations)} validation stations had no part in the fit. {NOT_REFITTED}."
        )
        km = self.network.plane.to_xyz(held.sites.coordinates)
        nearby = baselines.nearby(self.scaled(self.network), self.network.xyz, km)
        return {
            self.run.name: self.predicted(self.model, self.run.support, held),
            "inverse distance": self.baseline(held.readings, nearby),
        }

    def _references_of(self, held: Network) -> Network:
        sensors = held.stations.index[kinds(held) != REFERENCE]
        if sensors.empty or not (kinds(self.run.network) == REFERENCE).any():
            return held
        if len(sensors) == len(held.stations):
            raise InputError(
                "The validation stations are all low-cost sensors, and only references are scored. "
                "Name some references in data.holdout, or use scheme=stations."
            )
        self.notes.append(f"Only references are scored, and not the sensors {some(sensors)}.")
        return references(held)

    def stations(self) -> dict[str, pd.DataFrame]:
        network, options = self.network, self.options
        measuring = np.flatnonzero(network.readings.notna().any())
        if len(measuring) < 3:
            raise InputError("scheme=stations needs 3 stations or more. Use scheme=forecast.")
        count = min(options.folds, len(measuring))
        classes = station_classes(network.stations.iloc[measuring], self.model.needs.lasting)
        drawn = station_folds(network.km[measuring], count, options.blocks, classes)
        if lost := lost_classes(drawn, classes):
            self.notes.append(
                f"One fold held every station with {some(lost)}. Those stations were predicted "
                "with no reading of their class, so its effect came from its prior."
            )
        folds = [measuring[numbers] for numbers in drawn]
        support = (
            self.run.support if options.refit else self.affordable(self.run.support, len(folds))
        )
        tables, plain = [], []
        for number, fold in enumerate(track(folds, "Leaving stations out"), 1):
            names = network.stations.index[fold]
            rest = replace(network, readings=network.readings.drop(columns=names))
            if options.as_map:
                others = {k: table.drop(columns=names) for k, table in network.others.items()}
                rest = replace(rest, others=others)
            target = network.select(names)
            model, support = (
                self.refit(rest) if options.refit else (self.model.given(rest), support)
            )
            tables.append(self.predicted(model, support, target).assign(fold=number))
            nearby = baselines.nearby(self.scaled(rest), network.xyz, network.xyz[fold])
            plain.append(self.baseline(target.readings, nearby))
        if network.others and not options.as_map:
            self.notes.append(
                f"They kept their {' and '.join(network.others)}, so this is the skill at a "
                "station that measures it. For a place with no station, add as_map=true."
            )
        kept = f"{NOT_REFITTED}: they come from all stations (refit=true refits them)."
        self.notes.insert(
            0,
            f"Whole stations were left out, in {len(folds)} "
            f"{'spatial blocks' if options.blocks else 'random folds'}. "
            + ("Hyperparameters were refitted in each." if options.refit else kept),
        )
        return {self.run.name: pd.concat(tables), "inverse distance": pd.concat(plain)}
