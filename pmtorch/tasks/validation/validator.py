"""What every scheme of validation shares."""

from dataclasses import replace
from typing import Literal, cast

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from pmtorch.core.errors import InputError
from pmtorch.core.instruments import beside_sensors, is_sensor
from pmtorch.core.network import Network
from pmtorch.core.settings import Day
from pmtorch.core.weather import with_daily_layers
from pmtorch.inference.monitor import Monitor
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.tasks.fitting import infer
from pmtorch.tasks.predictive import (
    describe,
    left_out,
    station_days,
)
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring import baselines
from pmtorch.tasks.scoring.limits import LimitOptions
from pmtorch.tasks.scoring.scores import gaussian_prediction
from pmtorch.tasks.updating import UpdateOptions, take_update

# Beyond this much arithmetic, the hyperparameters are held at their posterior mean.
VALIDATION_FLOPS = 1e12
# The same for the validation that comes with an assessment's report.
REPORT_FLOPS = 5e10
NOT_REFITTED = "Hyperparameters were not refitted"


class ValidateOptions(LimitOptions, UpdateOptions):
    scheme: Literal["holdout", "stations", "forecast", "loo"]
    folds: int = Field(ge=2)
    blocks: bool
    as_map: bool
    refit: bool
    until: Day | None
    horizon: int | None = Field(gt=0)
    threshold: PositiveFloat | None


class Validator:
    """Each scheme is a method that returns the model's table and its baselines' tables."""

    def __init__(self, run: Run, options: ValidateOptions, with_report: bool) -> None:
        self.run, self.options = run, options
        self.model = run.reading_model("Validation")
        self.network = self.model.network
        self.clock, limit = self.network.clock, options.daily_limit(self.network.pollutant)
        self.threshold = options.threshold or (None if self.clock.hourly else limit)
        self.notes: list[str] = []
        if is_sensor(self.model.whole_network).any():
            self.notes.append("Only references are scored. The baselines use no sensor.")
        self.warnings: list[str] = []
        self.refitted = False
        self.most_flops = REPORT_FLOPS if with_report else VALIDATION_FLOPS

    def take_update(self) -> None:
        """Let the run hold the update's later days, and the model its new stations."""
        update = take_update(self.run, self.options)
        if self.options.update is None:
            return
        self.options = self.options.model_copy(update={"update": None})
        until = self.options.until
        if until is not None and self.clock.last_of(until) < self.network.days[-1]:
            self.notes.append(f"update= is not used, as until={until} lies within the fit.")
            return
        self.notes += update.notes
        self.warnings += update.warnings
        whole = with_daily_layers(update.network)
        fitted = self.model.whole_network
        if len(whole.stations) > len(fitted.stations):
            self.model = self.model.given(replace(whole, readings=whole.readings.loc[fitted.days]))
            self.network = self.model.network
        self.run = replace(self.run, network=whole)

    def scaled(self, network: Network) -> np.ndarray:
        values = network.readings.to_numpy()
        return np.log(values) if self.model.transform.positive else values

    def baseline(
        self, readings: pd.DataFrame, baseline: baselines.Baseline, typical: bool = False
    ) -> pd.DataFrame:
        """`typical` says that its centre is a mean of logs over many days."""
        centre, sd = baseline
        rows, log = station_days(readings), self.model.transform.positive
        table = gaussian_prediction(rows, centre.T.ravel(), sd, log, self.threshold)
        # Hours' logs scatter so widely that a lognormal's mean would make a straw man of it.
        return table.assign(mean=table["q50"]) if self.clock.hourly and not typical else table

    def affordable(self, support: QuadraturePoints, repeats: float) -> QuadraturePoints:
        flops = repeats * len(support.weights) * self.model.traits.flops
        if flops <= self.most_flops or self.model.traits.label_switching:
            return support
        self.notes.append("For speed, the hyperparameters are held at their posterior mean.")
        return support.averaged()

    def refit(self, network: Network) -> tuple[ReadingModel, QuadraturePoints]:
        whole = beside_sensors(network, self.model.whole_network)
        # A mesh of the user's own is no finding of the fit, and the run may be all that holds it.
        meshes = tuple(f"{prefix}_" for prefix in self.model.needs.meshes)
        kept = {name: table for name, table in self.run.tables.items() if name.startswith(meshes)}
        model, posterior = infer(self.run.model_on(whole, kept), self.run.config, Monitor())
        self.refitted = True
        failed = [f"A refit failed a check: {c.name}." for c in posterior.checks if not c.passed]
        self.notes += [note for note in failed if note not in self.notes]
        return cast(ReadingModel, model), posterior.support

    def to_score(self, methods: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return methods

    def loo(self) -> dict[str, pd.DataFrame]:
        if (exact := left_out(self.model, self.run.support)) is None:
            raise InputError(f"model={self.run.name} has no scheme=loo. Use scheme=stations.")
        rows, mixture = exact
        self.notes.append(f"Each reading was left out in turn, in closed form. {NOT_REFITTED}.")
        table = describe(mixture, self.model.transform, self.threshold, rows["observed"].to_numpy())
        others = baselines.from_other_stations(self.scaled(self.network), self.network.xyz)
        plain = {"inverse distance": others}
        if self.clock.hourly:
            plain["a line in time"] = baselines.between_neighbours(self.scaled(self.network))
        return {self.run.name: pd.concat([rows, table], axis=1)} | {
            name: rows[["station", "date"]].merge(self.baseline(self.network.readings, baseline))
            for name, baseline in plain.items()
        }
