"""Predicting readings that the model was not given."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveFloat

from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.network import Network, Sites
from pmtorch.core.progress import track
from pmtorch.core.settings import Day, Settings
from pmtorch.core.weather import with_daily_layers, with_weather_filled
from pmtorch.inference.monitor import Monitor
from pmtorch.io.layers.joining import with_relief
from pmtorch.models.base import ReadingModel, Support
from pmtorch.tasks.cells import Surroundings
from pmtorch.tasks.fitting import infer
from pmtorch.tasks.grids import GridOptions
from pmtorch.tasks.predictive import (
    describe,
    left_out,
    mixture_of,
    predictive,
    station_days,
    undated,
)
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring import baselines
from pmtorch.tasks.scoring.limits import Limits, daily_limit, with_quality
from pmtorch.tasks.scoring.scores import gaussian_prediction, score_table

# Beyond this much arithmetic, the hyperparameters are held at their posterior mean.
VALIDATION_FLOPS = 1e12
# The same for the validation that comes with an assessment's report.
REPORT_FLOPS = 5e10
# Of forecasts, by step: the usual horizon, and the longest.
HORIZONS = {"day": (7, 60), "hour": (24, 168)}
NOT_REFITTED = "Hyperparameters were not refitted"


class ValidateOptions(Settings):
    limits: Limits
    scheme: Literal["holdout", "stations", "forecast", "loo"]
    folds: int = Field(ge=2)
    blocks: bool
    as_map: bool
    refit: bool
    until: Day | None
    horizon: int | None = Field(gt=0)
    update: Any
    threshold: PositiveFloat | None


@dataclass
class Validation:
    """`predictions` has a row for each reading predicted, and `scores` one for each method
    (the model first, then plain baselines) and each season or horizon."""

    predictions: pd.DataFrame
    scores: pd.DataFrame
    scheme: str
    refitted: bool
    threshold: float | None
    notes: list[str]
    as_map: bool = False


class _Validator:
    """Each scheme is a method that returns the model's table and its baselines' tables."""

    def __init__(self, run: Run, options: ValidateOptions, cells: GridOptions | None) -> None:
        self.run, self.options = run, options
        self.model = run.reading_model("Validation")
        self.network = self.model.network
        self.clock, limit = self.network.clock, daily_limit(options.limits, self.network.pollutant)
        self.threshold = options.threshold or (None if self.clock.hourly else limit)
        usual, longest = HORIZONS[self.clock.step]
        self.horizon = options.horizon or usual
        if self.horizon > longest:
            raise InputError(
                f"horizon={self.horizon} is not valid. Give at most {longest} {self.clock.step}s."
            )
        self.notes: list[str] = []
        self.refitted = False
        self.most_flops = REPORT_FLOPS if cells else VALIDATION_FLOPS
        self.around = None
        if options.as_map:
            if options.scheme not in ("stations", "holdout"):
                raise InputError("as_map=true is about whole stations. Use scheme=stations.")
            plain = Surroundings(with_relief(self.network), self.model.needs)
            self.around = cells.surroundings(self.model) if cells else plain
        self.unmapped: list[str] = []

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

    def predicted(self, model: ReadingModel, support: Support, target: Network) -> pd.DataFrame:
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
        around = replace(around, network=around.network.select(others), notes=[])
        sites, unknown = around.described(target.sites.coordinates, target.days)
        blank = np.any(list(unknown.values()), axis=0)
        self.unmapped += list(target.stations.index[blank])
        self.notes += [note for note in around.notes if note not in self.notes]
        named = replace(sites, table=sites.table.set_axis(target.stations.index))
        return around.held(named)[0].part(np.flatnonzero(~blank))

    def like_cells(self, methods: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """The rows to score a map by: it does not claim to show a kerbside or a factory's fence."""
        assert self.around is not None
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

    def affordable(self, support: Support, repeats: float) -> Support:
        flops = repeats * len(support.weights) * self.model.traits.flops
        if flops <= self.most_flops or self.model.traits.label_switching:
            return support
        self.notes.append("For speed, the hyperparameters are held at their posterior mean.")
        return support.averaged()

    def refit(self, network: Network) -> tuple[ReadingModel, Support]:
        model = self.run.model_on(network, {})
        assert isinstance(model, ReadingModel)
        model, posterior = infer(model, self.run.config, Monitor())
        self.refitted = True
        failed = [f"A refit failed a check: {c.name}." for c in posterior.checks if not c.passed]
        self.notes += [note for note in failed if note not in self.notes]
        return model, posterior.support

    def holdout(self) -> dict[str, pd.DataFrame]:
        held = self.run.network.holdout
        if held is None:
            raise InputError(
                f"{self.network.name} has no validation stations. Use scheme=stations."
            )
        held = self.model.narrowed(held)
        self.notes.append(
            f"The {len(held.stations)} validation stations had no part in the fit. {NOT_REFITTED}."
        )
        km = self.network.plane.to_xyz(held.sites.coordinates)
        nearby = baselines.nearby(self.scaled(self.network), self.network.xyz, km)
        return {
            self.run.name: self.predicted(self.model, self.run.support, held),
            "inverse distance": self.baseline(held.readings, nearby),
        }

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

    def stations(self) -> dict[str, pd.DataFrame]:
        network, options = self.network, self.options
        measuring = np.flatnonzero(network.readings.notna().any())
        if len(measuring) < 3:
            raise InputError("scheme=stations needs 3 stations or more. Use scheme=forecast.")
        count = min(options.folds, len(measuring))
        folds = [measuring[x] for x in station_folds(network.km[measuring], count, options.blocks)]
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

    def _forecast_setting(self) -> tuple[ReadingModel, Support, Network]:
        """The model of the earlier days, and the network with the later days too."""
        whole, until = self.run.network.with_later(), self.options.until
        if self.options.update is not None:
            from pmtorch.io.readings.update import read_update

            whole = with_daily_layers(read_update(self.options.update, self.network))
        if len(self.network.days) < 2:
            raise InputError(f"model={self.run.name} is of one day. Use scheme=loo.")
        end = self.network.days[-1]
        if until is not None and self.clock.last_of(until) < end:
            self.notes.append(
                f"until={until} lies within the fit, so the model was refitted on the days up to "
                "it, once, and rolled through the rest."
            )
            return *self.refit(self.network.between(None, until)), self.network
        whole = whole.between(None, until)
        if not whole.readings.loc[whole.days > end].notna().any(axis=None):
            raise InputError(
                f"The run holds no readings to forecast after {end:%Y-%m-%d}. Give them in "
                "update=FILE, or fit with an earlier data.end, or give an earlier until=DATE."
            )
        self.notes.append(f"{NOT_REFITTED}: they come from the days up to {end:%Y-%m-%d}.")
        repeats = self.horizon * len(whole.days) / len(self.network.days)
        return self.model, self.affordable(self.run.support, repeats), whole

    def forecast(self) -> dict[str, pd.DataFrame]:
        model, support, whole = self._forecast_setting()
        fitted, horizon = len(model.network.days), self.horizon
        later, values = whole.readings.iloc[fitted:], self.scaled(whole)
        with torch.no_grad():
            rolled = [model.rolling(x, whole, horizon) for x in track(support.points(), "Rolling")]
        season, season_sd = baselines.seasonal_mean(values, self.clock.local(whole.days), fitted)
        rows, parts = station_days(later), []
        for ahead in range(1, horizon + 1):
            mixture = mixture_of(support, [(m[ahead - 1].T, v[ahead - 1].T) for m, v in rolled])
            table = describe(mixture, model.transform, self.threshold, rows["observed"].to_numpy())
            last, last_sd = baselines.persistence(values, fitted, ahead)
            tables = {
                self.run.name: pd.concat([rows, table], axis=1),
                "persistence": self.baseline(later, (last[fitted:], last_sd)),
                "seasonal mean": self.baseline(later, (season[fitted:], season_sd), True),
            }
            if self.clock.hourly:
                last, last_sd = baselines.persistence(values, fitted, ahead, self.clock.per_day)
                tables["persistence of the hour"] = self.baseline(later, (last[fitted:], last_sd))
            # An origin within the fit would have hyperparameters that saw beyond it.
            fair = rows["date"] >= whole.days[fitted - 1] + ahead * self.clock.length
            parts.append({k: table[fair].assign(horizon=ahead) for k, table in tables.items()})
        self.notes.insert(0, "Each forecast uses only the readings up to its origin.")
        if model.needs.weather:
            self.notes.append(
                "The forecasts use the weather as it was recorded, which is a perfect weather "
                "forecast. Real ones will be less skilful."
            )
        return {method: pd.concat([part[method] for part in parts]) for method in parts[0]}


def station_folds(km: np.ndarray, count: int, blocks: bool) -> list[np.ndarray]:
    """Station numbers, at random or by cutting the map across its longer side again and again."""
    if not blocks:
        return [np.sort(fold) for fold in np.array_split(torch.randperm(len(km)).numpy(), count)]
    if count == 1:
        return [np.arange(len(km))]
    order = np.argsort(km[:, np.ptp(km, axis=0).argmax()], kind="stable")
    halves = np.split(order, [len(km) * (count // 2) // count])
    shares = zip(halves, (count // 2, count - count // 2), strict=True)
    return [half[fold] for half, share in shares for fold in station_folds(km[half], share, True)]


def _is_censored(table: pd.DataFrame, network: Network) -> np.ndarray:
    parts = (network.with_later(), network.holdout)
    limits = [x.censored.unstack().dropna() for x in parts if x and x.censored is not None]
    rows = pd.MultiIndex.from_frame(table[["station", "date"]])
    return rows.isin(pd.concat(limits).index) if limits else np.zeros(len(table), bool)


def validate(run: Run, options: ValidateOptions, cells: GridOptions | None = None) -> Validation:
    """`cells` are those of the assessment that this comes with, if any."""
    validator = _Validator(run, options, cells)
    methods = {
        method: table.dropna(subset="observed").reset_index(drop=True)
        for method, table in getattr(validator, options.scheme)().items()
    }
    if (censored := _is_censored(methods[run.name], run.network)).any():
        methods = {name: table[~censored].reset_index(drop=True) for name, table in methods.items()}
        validator.notes.append(
            f"Readings below a limit, {censored.sum():,} in all, are not scored. The rest run "
            "high, so expect a bias below zero."
        )
    if methods[run.name].empty:
        raise InputError("No reading is left to predict. Check that the layers cover the stations.")
    if (lacking := methods[run.name]["mean"].isna()).any():
        first = methods[run.name][lacking].iloc[0]
        raise InputError(
            f"{lacking.sum():,} readings cannot be predicted, such as {first['station']} on "
            f"{first['date']:%Y-%m-%d}: a covariate is missing. Supply it, or fit without it."
        )
    scored, pollutant = (
        validator.like_cells(methods) if options.as_map else methods,
        run.network.pollutant,
    )
    hourly = validator.clock.hourly
    scores = score_table(
        scored, validator.threshold, pollutant, with_quality(options.limits, pollutant), hourly
    )
    if hourly and options.scheme in ("loo", "forecast"):  # each hour had the others to go by
        scores = scores.assign(**dict.fromkeys(scores.filter(regex="fairmode|mqi|annual"), np.nan))
    elif hourly:
        validator.notes.append(
            "The scores are of hours, but for the indicators of FAIRMODE and the directive, which "
            "are of daily means."
        )
    table = undated(methods[run.name], validator.network)
    about = options.scheme, validator.refitted, validator.threshold, validator.notes
    return Validation(table, scores, *about, options.as_map)
