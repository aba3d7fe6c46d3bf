"""Predicting readings that the model was not given."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pmtorch.core.display import Displayed, short_repr
from pmtorch.core.errors import InputError, counted
from pmtorch.core.network import Network
from pmtorch.tasks import trust
from pmtorch.tasks.grids import GridOptions
from pmtorch.tasks.predictive import undated
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.coverage import coverage_table, one_step_ahead
from pmtorch.tasks.scoring.regions import regions_of
from pmtorch.tasks.scoring.scores import score_table
from pmtorch.tasks.validation.forecasts import InTime
from pmtorch.tasks.validation.stations import AtStations
from pmtorch.tasks.validation.validator import ValidateOptions, Validator


@dataclass
class Validation(Displayed):
    """How well a model predicts readings that it is not given. `Result.validate` returns it.

    `plot()` draws the predictions against the readings ("calibration"), or for forecasts the skill
    by lead time ("horizons"). The other figures are "coverage" and "against_readings".

    Attributes:
        scores: A row for each `method`, the model first and then the baselines, and for each
            `season` or `horizon`. The main columns are the number of readings `n`; `rmse`, `bias`
            and `crps` in µg/m³; `coverage`, the share that the 95% intervals held; and `brier`.
        predictions: A row for each reading that was predicted, with `station`, `date`, `observed`,
            the columns of `Result.predict`, and `pit`, the share of the prediction that lies below
            the reading. Some schemes add `fold` or `horizon`.
        overall: The rows of `scores` for all seasons together, or for one step ahead.
        coverage: How many readings the model's intervals held in each `region`, `season` and
            `level`. `off` says where the intervals are too narrow or too wide.
        scored: The rows of `predictions` that count in the scores.
        scheme: The scheme that said what was left out.
        as_map: Whether the stations were known only as a map knows its cells.
        refitted: Whether the hyperparameters were fitted again without the readings that were left
            out.
        threshold: The concentration in µg/m³ whose exceedance was scored, or None.
        network: The run's network, with any update.
        notes: Sentences on what was assumed or left out.
        warnings: Sentences on where the answer cannot be trusted. Read them first.
    """

    predictions: pd.DataFrame
    scores: pd.DataFrame
    scheme: str
    refitted: bool
    threshold: float | None
    notes: list[str]
    as_map: bool
    scored: pd.DataFrame
    coverage: pd.DataFrame
    network: Network
    warnings: list[str] = field(default_factory=list)

    @property
    def overall(self) -> pd.DataFrame:
        """The scores of all seasons together, or of one step ahead."""
        scores = self.scores
        return scores[scores["horizon"] == 1 if "horizon" in scores else scores["season"] == "all"]

    def __repr__(self) -> str:
        own = self.overall.iloc[0]
        about = (
            f"of {own['method']} by scheme={self.scheme}: RMSE {own['rmse']:.3g}, and 95% "
            f"intervals that held {own['coverage']:.1%} of {counted(own['n'], 'reading')}"
        )
        return short_repr("Validation", about, len(self.warnings))


def _validator(run: Run, options: ValidateOptions, cells: GridOptions | None) -> Validator:
    if options.scheme in ("stations", "holdout"):
        return AtStations(run, options, cells)
    if options.as_map:
        raise InputError("as_map=true is about whole stations. Use scheme=stations.")
    if options.scheme == "loo":
        return Validator(run, options, cells is not None)
    validator = InTime(run, options, cells is not None)
    validator.take_update()
    return validator


def _is_censored(table: pd.DataFrame, network: Network) -> np.ndarray:
    parts = (network.with_later(), network.holdout)
    limits = [x.censored.unstack().dropna() for x in parts if x and x.censored is not None]
    rows = pd.MultiIndex.from_frame(table[["station", "date"]])
    return rows.isin(pd.concat(limits).index) if limits else np.zeros(len(table), bool)


def _coverage(scored: pd.DataFrame, network: Network, scheme: str) -> pd.DataFrame:
    """Return the table of coverage, in regions made of the stations that were scored."""
    if scheme == "holdout" and network.holdout is not None:
        network = replace(network.holdout, zones=network.zones)
    scored = one_step_ahead(scored)
    return coverage_table(scored, regions_of(network.select(scored["station"].unique())))


def validate(run: Run, options: ValidateOptions, cells: GridOptions | None = None) -> Validation:
    """`cells` are those of the assessment that this comes with, if any."""
    validator = _validator(run, options, cells)
    methods = {
        method: table.dropna(subset="observed").reset_index(drop=True)
        for method, table in getattr(validator, options.scheme)().items()
    }
    if (censored := _is_censored(methods[run.name], validator.run.network)).any():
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
    scored, pollutant = validator.to_score(methods), run.network.pollutant
    hourly = validator.clock.hourly
    scores = score_table(
        scored, validator.threshold, pollutant, options.with_quality(pollutant), hourly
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
    own = table.loc[scored[run.name].index]
    coverage = _coverage(own, validator.run.network, options.scheme)
    result = Validation(table, scores, *about, options.as_map, own, coverage, validator.run.network)
    result.notes += trust.notes_on_coverage(coverage)
    result.warnings = [
        *trust.of_run(run),
        *validator.warnings,
        *trust.of_validation(result.overall),
        *trust.of_coverage(coverage, run.config["model"]),
    ]
    return result
