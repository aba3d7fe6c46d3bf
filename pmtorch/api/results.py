"""A fit, and all that can be asked of it."""

import copy
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date as Date
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.api.calls import Out, configured, output
from pmtorch.api.doubts import warn
from pmtorch.core.config import Config, model_file
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.io.text.tables import TableSource
from pmtorch.models.families import Own
from pmtorch.models.sums import description
from pmtorch.report import display
from pmtorch.report.fit import publish
from pmtorch.tasks import assessment, comparison, diagnosis, prediction, returned, trust, validation
from pmtorch.tasks.draws import joint_draws
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.priors import prior_table
from pmtorch.tasks.runs import edits, pointwise
from pmtorch.tasks.runs.device import device_setting
from pmtorch.tasks.runs.folder import staged
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.runs.storage import KIND, load_run
from pmtorch.tasks.siting import choice as siting
from pmtorch.tasks.tiles.files import opened
from pmtorch.tasks.tiles.maps import predict_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(
    folder: str | Path, device: str = "auto", model: Own | str | Path | None = None
) -> "Result":
    """Open a folder that `pmtorch train` or `Result.save` wrote.

    model: the `Model` that was fitted, or its YAML file, if it has code of your own.
    """
    run = load_run(folder, device)
    if isinstance(model, str | Path):
        model = description.rebuilt(run.config["model"], model_file(model))
    if model is not None:
        run.adopt(model)
        edits.require_same_code(run)
    return Result(run, Path(folder))


def compare(
    results: Mapping[str, "Result"] | Sequence["Result"], out: Out = None, overwrite: bool = False
) -> pd.DataFrame:
    """Rank fits to the same readings by leave-one-out density, best first."""
    pairs = results.items() if isinstance(results, Mapping) else enumerate(results)
    runs = {str(label): result._run for label, result in pairs}
    config = configured(
        "compare", {"runs": list(runs), "out": out, "overwrite": overwrite, "device": "cpu"}
    )
    with output(config, "compare") as folder:
        table = comparison.compare(runs)
        doubts = trust.of_comparison(runs)
        if folder:
            from pmtorch.report import comparison as page

            page.publish(table, next(iter(runs.values())).network, doubts, folder)
    warn(doubts)
    return table


def _skill(
    run: Run, options: assessment.AssessOptions, result: assessment.Assessment
) -> validation.Validation | None:
    """Validate the model for an assessment's page, adding what that shows to its warnings."""
    if options.folds < 2 or len(run.network.stations) < 3:
        return None
    given = {"folds": options.folds, "as_map": options.map}
    settings = own_settings(configured("validate", given))
    limits = {"limits": options.limits, "standards": options.standards}
    how = validation.ValidateOptions.parse(settings).model_copy(update=limits)
    try:
        skill = validation.validate(run, how, options)
    except Exception as error:  # the assessment is finished, and must not be lost to this
        result.warnings.append(f"The model's error is unknown, as its validation failed: {error}")
        return None
    result.warnings += [doubt for doubt in skill.warnings if doubt not in result.warnings]
    return skill


def _forecast(
    run: Run, options: PredictOptions, result: prediction.Prediction, folder: Path | None
) -> pd.DataFrame:
    """Return a forecast's table by zone. Only its page, in `folder`, needs its recent skill."""
    from pmtorch.tasks.forecast.outlook import add_skill, outlook

    found = outlook(run, options, result)
    if folder:
        from pmtorch.report import forecast as page

        add_skill(run, result, found)
        page.publish(run, result, found, folder)
    return found.zones


class Result:
    """A fitted model. `fit` and `load` make one."""

    load = staticmethod(load)

    def __init__(self, run: Run, logs: TemporaryDirectory | Path) -> None:
        self._run, self._logs = run, logs

    @property
    def summary(self) -> pd.DataFrame:
        """Indexed by parameter: mean, sd, q2.5, q50, q97.5, ess, r_hat."""
        return self._run.summary

    @property
    def priors(self) -> pd.DataFrame:
        """Indexed by parameter, with every default resolved: prior, q2.5, q50, q97.5."""
        if self.metrics["inference"] == "mle":
            raise InputError("inference=mle uses no priors. Fit with laplace or nuts to see them.")
        saved = self.tables.get("priors")
        return (prior_table(self._run.model) if saved is None else saved).set_index("parameter")

    @property
    def metrics(self) -> dict[str, Any]:
        """As in metrics.json."""
        return self._run.metrics

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, on (chain, draw, ...)."""
        return self._run.posterior

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The run's CSV files by name, such as tables["fitted"]."""
        return self._run.tables

    @property
    def network(self) -> Network:
        return self._run.network

    @property
    def config(self) -> Config:
        return copy.deepcopy(self._run.config)

    def _config(self, command: str, arguments: Mapping[str, Any]) -> Config:
        folder = self._logs if isinstance(self._logs, Path) else None
        device = device_setting(self._run.device)
        return configured(command, {**arguments, "run": folder, "device": device})

    def predict(
        self,
        points: TableSource | None = None,
        *,
        horizon: int | None = None,
        date: str | Date | None = None,
        start: str | Date | None = None,
        end: str | Date | None = None,
        step: Literal["day", "hour"] | None = None,
        draws: int = 400,
        threshold: float | None = None,
        fields: bool = False,
        by_zone: bool = False,
        update: TableSource | Sequence[TableSource] | None = None,
        new_stations: TableSource | Sequence[TableSource] | None = None,
        weather: Literal["given", "stations"] = "given",
        grid: Literal["default"] | None = None,
        cell_km: float | None = None,
        altitude: str | Path | None = None,
        valid: Mapping[str, Any] | None = None,
        area: str = "auto",
        type: str = "background",
        workers: int | None = None,
        scheduler: str | None = None,
        pollutant: str | None = None,
        limits: Mapping[str, Any] | str | Path | None = None,
        standards: str | Sequence[str] = "auto",
        index: str = "auto",
        indices: Mapping[str, Any] | str | Path | None = None,
        out: Out = None,
        overwrite: bool = False,
        seed: int = 0,
        **unknown: Any,
    ) -> pd.DataFrame | xr.Dataset:
        """A table for points or days ahead; maps for a grid. `attrs` has `notes` and `warnings`.

        points: places, with or without dates.
        horizon, date, start, end: days or hours ahead of the last reading; or one; or a period.
        step, draws: "day" gives an hourly run's daily means, from so many joint draws.
        threshold: of `p_exceed`, in µg/m³; by default the daily limit.
        fields: on a map, also `lasting_field` and `daily_field`, each alone.
        by_zone: return a forecast's table by zone and day instead, as in zones.csv.
        update: new readings, or coming days' weather, taken in without a refit.
        new_stations: a list that places the stations of `update` that the run lacks.
        weather: "stations" interpolates the weather that the points lack.
        grid, cell_km: the data set's own grid, or cells of this size.
        altitude: a file of relief in metres, in place of the run's own.
        valid: {covariate: (low, high)}; cells outside stay blank.
        area, type: what cells are taken to be; "auto" is rural or urban by their residents.
        workers: make the map in tiles, on so many processes. With `out`, it is then read lazily.
        scheduler: the address of a Dask scheduler, whose workers make the tiles instead.
        pollutant: of a joint model, the one to predict; by default the first.
        limits: changes to the limit values of conf/limits.yaml, or a YAML file of them.
        standards: the names of those to use, such as ["us_2024", "who_2021"].
        index: the air-quality index of a forecast's bands; by default the country's, or "none".
        indices: additions to those of conf/indices.yaml, or a YAML file of them.
        out, overwrite, seed: a folder for the files and the report, as the command writes them.
        """
        config = self._config("predict", locals())
        run = self._run.of(pollutant)
        options = PredictOptions.parse(own_settings(config))
        options.require_consistent()
        with output(config, "predict") as folder:
            if options.mapped:
                result = predict_map(run, options, folder)
            else:
                result = prediction.predict(run, options)
            answer = result.table if result.maps is None else result.maps
            if result.is_forecast and (folder or options.by_zone):
                zones = _forecast(run, options, result, folder)
                answer = zones if options.by_zone else answer
            elif folder:
                from pmtorch.report import prediction as page

                page.publish(run, result, folder)
        if result.in_tiles and not options.by_zone:
            answer = opened(Path(config["out"])) if result.whole is None else result.whole
        answer.attrs |= returned.attributes(run, options, result)
        warn(result.warnings)
        return answer

    def draws(
        self,
        points: TableSource,
        draws: int = 400,
        *,
        noise: bool = False,
        horizon: int | None = None,
        date: str | Date | None = None,
        start: str | Date | None = None,
        end: str | Date | None = None,
        step: Literal["day", "hour"] | None = None,
        update: TableSource | Sequence[TableSource] | None = None,
        new_stations: TableSource | Sequence[TableSource] | None = None,
        weather: Literal["given", "stations"] = "given",
        area: str = "auto",
        type: str = "background",
        pollutant: str | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Return draws in µg/m³ [draw, point], joint over places and times.

        Its columns are the rows of `predict` for the same points and days, so that any sum or
        contrast of them gets its interval.
        noise: draw new readings, and not the level that they scatter around.
        The other arguments are those of `predict`.
        """
        arguments = dict(locals())
        del arguments["noise"]
        if not isinstance(draws, Integral) or draws < 1:
            raise InputError(f"draws={draws} is not valid. Give a whole number, one or more.")
        config = self._config("predict", arguments | {"draws": None})
        options = PredictOptions.parse(own_settings(config))
        with output(config, "predict"):
            counted = options.model_copy(update={"draws": int(draws)})
            drawn, doubts = joint_draws(self._run.of(pollutant), counted, noise)
        warn(doubts)
        return drawn

    def validate(
        self,
        scheme: Literal["holdout", "stations", "forecast", "loo"] = "stations",
        *,
        folds: int = 10,
        blocks: bool = False,
        as_map: bool = False,
        refit: bool = False,
        until: str | Date | None = None,
        horizon: int | None = None,
        update: TableSource | Sequence[TableSource] | None = None,
        new_stations: TableSource | Sequence[TableSource] | None = None,
        threshold: float | None = None,
        pollutant: str | None = None,
        limits: Mapping[str, Any] | str | Path | None = None,
        standards: str | Sequence[str] = "auto",
        out: Out = None,
        overwrite: bool = False,
        seed: int = 0,
        **unknown: Any,
    ) -> validation.Validation:
        """Skill at readings that the model is not given: `.scores`, `.predictions` and `.notes`.

        scheme: the validation stations, whole stations, later days, or each reading.
        folds, blocks: how many groups of stations, and whether neighbours go together.
        as_map: know the stations left out only as a map knows its cells.
        refit: fit the hyperparameters anew in each fold.
        until, horizon, update: a forecast's last day, its 7 days or 24 hours, its later readings.
        new_stations, threshold, pollutant, limits, standards: as in `predict`.
        out, overwrite, seed: likewise.
        """
        config = self._config("validate", locals())
        run = self._run.of(pollutant)
        options = validation.ValidateOptions.parse(own_settings(config))
        with output(config, "validate") as folder:
            result = validation.validate(run, options)
            if folder:
                from pmtorch.report import validation as page

                page.publish(replace(run, network=result.network), result, folder)
        warn(result.warnings)
        return result

    def assess(
        self,
        *,
        draws: int = 400,
        map: bool = True,
        folds: int = 10,
        grid: Literal["default"] | None = None,
        cell_km: float | None = None,
        altitude: str | Path | None = None,
        valid: Mapping[str, Any] | None = None,
        area: str = "auto",
        type: str = "background",
        pollutant: str | None = None,
        limits: Mapping[str, Any] | str | Path | None = None,
        standards: str | Sequence[str] = "auto",
        impact: Mapping[str, Any] | str | Path | None = None,
        out: Out = None,
        overwrite: bool = False,
        seed: int = 0,
        **unknown: Any,
    ) -> assessment.Assessment:
        """Where limits are broken, and the deaths that the exposure causes, as an `Assessment`.

        draws: how many times the whole period is drawn.
        map: False assesses the stations alone.
        folds: of the validation in the report; 0 for none.
        impact: changes to the death rate and the relative risks of conf/impact.yaml.
        grid, cell_km, altitude, valid, area, type: as in `predict`.
        pollutant, limits, standards, out, overwrite, seed: likewise.
        """
        config = self._config("assess", locals())
        run = self._run.of(pollutant)
        options = assessment.AssessOptions.parse(own_settings(config))
        with output(config, "assess") as folder:
            result = assessment.assess(run, options)
            if folder:
                from pmtorch.report import assessment as page

                page.write_numbers(result, folder)
                page.publish(run, result, _skill(run, options, result), folder)
        warn(result.warnings)
        return result

    def diagnose(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        out: Out = None,
        overwrite: bool = False,
        seed: int = 0,
        **unknown: Any,
    ) -> pd.DataFrame:
        """Some parameters' summary; and in `out`, ArviZ's densities, traces and autocorrelations.

        parameters: names from the summary, such as "beta" or "beta[altitude]".
        out, overwrite, seed: as in `predict`.
        """
        config = self._config("diagnose", locals())
        options = diagnosis.DiagnoseOptions.parse(own_settings(config))
        with output(config, "diagnose") as folder:
            found = diagnosis.diagnose(self._run, options)
            if folder:
                from pmtorch.report import diagnosis as page

                page.publish(self._run, found, folder)
        return found.summary

    def site(
        self,
        *,
        add: int | None = None,
        remove: int | None = None,
        candidates: TableSource | None = None,
        weight: Literal["auto", "residents", "area", "candidates"] = "auto",
        tolerance: Mapping[str, Any] | None = None,
        grid: Literal["default"] | None = None,
        cell_km: float | None = None,
        altitude: str | Path | None = None,
        valid: Mapping[str, Any] | None = None,
        area: str = "auto",
        type: str = "background",
        out: Out = None,
        overwrite: bool = False,
        seed: int = 0,
        **unknown: Any,
    ) -> siting.Siting:
        """Stations to add or to do without: `.sites`, `.stations`, `.cells` and `.notes`.

        add, remove: how many; one of the two. By default, 3 are added.
        candidates: places for new stations, as `points` are; by default the supported cells.
        weight: of each cell, by default residents if known; "candidates" aims at those instead.
        tolerance: {"share": 0.15, "least": {"pm10": 2}}, for the area that a station represents.
        grid, cell_km, altitude, valid, area, type, out, overwrite, seed: as in `predict`.
        """
        config = self._config("site", locals())
        options = siting.SiteOptions.parse(own_settings(config))
        with output(config, "site") as folder:
            result = siting.site(self._run, options)
            if folder:
                from pmtorch.report import siting as page

                page.publish(self._run, result, folder)
        warn(result.warnings)
        return result

    def to_arviz(self, draws: int = 400) -> Any:
        """About `draws` of the draws, with each reading's log likelihood and predictive draws.

        Of a Pyro function, it has the draws alone.
        """
        return pointwise.thinned_tree(self._run, draws)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write the run folder, report included."""
        logs = self._logs if isinstance(self._logs, Path) else Path(self._logs.name)
        with staged(Path(folder), KIND, overwrite) as stage:
            if (logs / "tensorboard").is_dir():
                shutil.copytree(logs / "tensorboard", stage / "tensorboard")
            for checkpoint in logs.glob("*.ckpt"):
                shutil.copy(checkpoint, stage)
            publish(self._run, stage)
        return Path(folder)

    def plot(
        self, what: str | pd.DataFrame | xr.Dataset | None = None, name: str | None = None
    ) -> "Figure":
        """Return one of the report's figures of this fit, or of a prediction from it.

        With no argument, it is the main figure of the fit: the profiles of sources, the map of
        clusters, the variogram of kriging, the seasonal curves of m1 to m3, the map that sensors
        add, or the parameters of a Pyro function. For any other model it is the fit beside the
        readings at two stations.

        Args:
            what: The name of one of the fit's figures, such as "coefficients" or "traces"; or
                what `predict` returned. Maps are drawn at their most polluted time, and a table
                at its four highest places. To choose others, select them first, as in
                `maps.sel(date="2018-01-30")` or `table[table["station"] == "FEBBIO"]`.
            name: The name of one of the prediction's figures. Maps have "mean", which is the
                default, "sd", "p_exceed", and any of the fields that were asked for.

        Returns:
            A Matplotlib figure. A notebook shows it, `figure.savefig("name.png")` writes it, and
            `figure.caption` says how to read it.

        Raises:
            InputError: There is no figure of that name, in which case the message lists the
                names; or the table or maps are not a prediction of readings.
        """
        if isinstance(what, pd.DataFrame | xr.Dataset):
            return display.plot(returned.restored(self._run, what), name)
        if not isinstance(what, str | None):
            raise InputError(
                "plot takes a figure's name, or the whole table or Dataset that predict returned, "
                f"and was given a {type(what).__name__}. For one quantity of a map, write "
                'result.plot(maps, "sd").'
            )
        if what is not None and name is not None:
            raise InputError(f"plot draws one figure, and was given “{what}” and “{name}”.")
        return display.plot(self._run, name if what is None else what)

    def _repr_html_(self) -> str:
        return display.html(self._run)

    def __repr__(self) -> str:
        health = "healthy" if self.metrics["healthy"] else "NOT healthy"
        return f"<{self._run.name} by {self.metrics['inference']}, {health}, on {self.network}>"
