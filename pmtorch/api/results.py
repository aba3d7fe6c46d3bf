"""A fit, and all that can be asked of it."""

import copy
import shutil
from collections.abc import Mapping, Sequence
from datetime import date as Date
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.api import answers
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
from pmtorch.tasks import assessment, returned, validation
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(
    folder: str | Path, device: str = "auto", model: Own | str | Path | None = None
) -> "Result":
    """Open a run that `pmtorch train` or `Result.save` wrote.

    Args:
        folder: The run's folder.
        device: Where to compute: "cpu", "cuda", or "auto", which takes a GPU if it works and the
            job is large enough to gain.
        model: The `Model` that was fitted, or the path of its YAML file. It is needed only if the
            model has code of your own, such as a part or a function for its mean.

    Returns:
        The fit, which answers as it did before it was saved.

    Raises:
        InputError: The folder is not a run, its model's settings were edited, or `model` is not the
            model that was fitted.
    """
    run = load_run(folder, device)
    if isinstance(model, str | Path):
        model = description.rebuilt(run.config["model"], model_file(model))
    if model is not None:
        run.adopt(model)
        edits.require_same_code(run)
    return Result(run, Path(folder))


class Result:
    """A fitted model, which `pmtorch.fit` and `pmtorch.load` return.

    Its methods predict, validate, assess and site. Their keyword arguments have the names of the
    commands' settings. Each reason to doubt an answer is raised as a Python warning, and is kept
    with the answer too. A notebook shows a result as its health and its main parameters.
    """

    load = staticmethod(load)
    """This is `pmtorch.load`, which opens a saved run."""

    def __init__(self, run: Run, logs: TemporaryDirectory | Path) -> None:
        self._run, self._logs = run, logs

    @property
    def summary(self) -> pd.DataFrame:
        """The posterior of each parameter, as a table indexed by `parameter`.

        Its columns are `mean`, `sd`, the quantiles `q2.5`, `q50` and `q97.5`, the effective sample
        size `ess`, and `r_hat`. The last two are blank if the engine does not give them.
        """
        return self._run.summary

    @property
    def priors(self) -> pd.DataFrame:
        """The prior of each parameter, as a table indexed by `parameter`.

        Its columns are `prior`, in words with every default resolved, and the quantiles `q2.5`,
        `q50` and `q97.5`. A fit by `mle` has no priors, and raises `InputError`.
        """
        if self.metrics["inference"] == "mle":
            raise InputError("inference=mle uses no priors. Fit with laplace or nuts to see them.")
        saved = self.tables.get("priors")
        return (prior_table(self._run.model) if saved is None else saved).set_index("parameter")

    @property
    def metrics(self) -> dict[str, Any]:
        """The fit's health and its figures, as the dict that metrics.json holds.

        `healthy` says whether every check passed. `checks` has a dict for each, with its `name`,
        `passed`, `finding` and `remedy`. There are also `warnings`, `notes`, `n_observations`,
        `n_stations`, `inference_seconds`, and where they apply `looic` and `waic`.
        """
        return self._run.metrics

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the fit, as sentences: each failed check, then any other doubt.

        Every answer that is made from the fit repeats them.
        """
        return self._run.cautions

    @property
    def notes(self) -> list[str]:
        """What the fit assumed or chose, and its milder remarks, as sentences."""
        return list(self.metrics["notes"])

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, as an xarray Dataset with the dimensions (chain, draw, ...)."""
        return self._run.posterior

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The run's CSV files, as DataFrames by name.

        For example, `tables["fitted"]` has every station and day with the gaps filled, and
        `tables["pointwise"]` has each reading's leave-one-out density. Clusters, sources and
        sensors add tables of their own.
        """
        return self._run.tables

    @property
    def network(self) -> Network:
        """The network that was given to the fit."""
        return self._run.network

    @property
    def config(self) -> Config:
        """A copy of the fit's settings, as the nested dict that config.yaml holds."""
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
        """Predict at points, on a map, or days ahead.

        Give `points`, or `cell_km` or `grid` for a map. With none of them, the prediction is for
        the stations, and needs `horizon` or dates. Points and stations get a new reading, with its
        noise. Maps get the concentration without that noise. `Result.plot` draws either.

        Args:
            points: The places, as a DataFrame or the path of a table. It needs coordinates or the
                names of stations, and may give covariates. With a `date` column, each row is for
                its own date.
            horizon: How many days to forecast after the last reading, or how many hours in an
                hourly run.
            date: A single day or hour to predict. With no dates at all, points get every day of the
                fit, and a map gets the last.
            start: The first day or hour of a period to predict.
            end: The last day or hour of that period, which is included.
            step: In an hourly run, "day" gives daily means and "hour" gives hours. By default, a
                map's or a point's date with no time of day gives the daily mean.
            draws: How many joint draws of each day's hours make an hourly run's daily means.
            threshold: The concentration in µg/m³ whose chance of being exceeded is `p_exceed`. By
                default it is the pollutant's daily limit. Hours have no default.
            fields: Whether a map also gets `lasting_field` and `daily_field`, each alone, on the
                scale of the model's transform.
            by_zone: Whether to return a forecast's table by zone and day, as in zones.csv, in place
                of its places or maps.
            update: A table of new readings or of the coming days' weather, or a list of tables.
                They are used without a refit.
            new_stations: A table that places those stations of `update` that the run lacks, or a
                list of tables.
            weather: "given" requires the points to hold the weather that the model uses. "stations"
                interpolates any that they lack.
            grid: "default" maps on the data set's own grid, or else on cells of a size that suits
                the region.
            cell_km: The side of the map's cells, in km.
            altitude: A GeoTIFF or NetCDF file of altitude in metres, to use in place of the run's
                own relief.
            valid: The range in which each covariate is valid, as {"altitude": (0, 1500)}. Cells
                outside it stay blank. "auto" in place of a range takes the stations' range, widened
                by its own length on each side: stations at 200 to 300 m give 100 to 400 m.
            area: The kind of area that cells, and points that state none, are taken to be: "urban",
                "suburban" or "rural". "auto" goes by their residents, if those are known.
            type: The type of site that cells, and points that state none, are taken to be:
                "background", "traffic" or "industrial".
            workers: The number of processes on which to make a map in tiles. With `out`, the maps
                that are returned are read from disk as they are needed.
            scheduler: The address of a Dask scheduler whose workers make the tiles, in place of
                `workers`.
            pollutant: In a fit of several pollutants, the one to answer for. By default it is the
                one that the fit scored.
            limits: Changes or additions to the limit values in conf/limits.yaml, as a dict or the
                path of a YAML file.
            standards: The names of standards, such as ["us_2024"], whose first daily limit is the
                default `threshold`. With "auto", it is the first in conf/limits.yaml.
            index: The air-quality index in whose bands a forecast is told. "auto" takes the
                country's, and "none" uses no index.
            indices: Additions to the indices in conf/indices.yaml, as a dict or the path of a YAML
                file.
            out: A folder in which to write the tables, the maps and report.html, as the command
                does. True makes a new one under runs/. By default nothing is written.
            overwrite: Whether `out` may replace an earlier result in that folder.
            seed: The seed of all random numbers.
            **unknown: Any other keyword is refused, with the name of the nearest setting.

        Returns:
            For points or stations, a DataFrame with a row for each place and time. It has the
                place's own columns, then `date`, `mean`, `sd`, `q2.5`, `q50` and `q97.5` in µg/m³,
                `p_exceed`, and the natural log's `log_mean` and `log_sd`. For a map, an xarray
                Dataset of the same quantities on (date, y, x), with `supported`, which is 1 where
                the stations can support the model. Either has the texts `attrs["notes"]`, on what
                was assumed, and `attrs["warnings"]`, on what is in doubt. A fit of sources returns
                each source's contribution at the points.

        Raises:
            InputError: The settings contradict each other, or a covariate is missing at a place or
                time that is asked for.
        """
        config = self._config("predict", locals())
        answer, doubts = answers.predict(self._run.of(pollutant), config)
        warn(doubts)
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
        """Draw concentrations jointly over places and times.

        Any sum or contrast of the draws, such as a month's mean or the difference of two places,
        then has its own interval.

        Args:
            points: The places, as a DataFrame or the path of a table. It needs coordinates or the
                names of stations, and may give covariates. With a `date` column, each row is for
                its own date.
            draws: The number of draws.
            noise: Whether to draw new readings, and not the concentration that readings scatter
                around.
            horizon: How many days to forecast after the last reading, or how many hours in an
                hourly run.
            date: A single day or hour to draw. With no dates at all, every day of the fit is drawn.
            start: The first day or hour of a period to predict.
            end: The last day or hour of that period, which is included.
            step: In an hourly run, "day" gives daily means and "hour" gives hours. By default, a
                map's or a point's date with no time of day gives the daily mean.
            update: A table of new readings or of the coming days' weather, or a list of tables.
                They are used without a refit.
            new_stations: A table that places those stations of `update` that the run lacks, or a
                list of tables.
            weather: "given" requires the points to hold the weather that the model uses. "stations"
                interpolates any that they lack.
            area: The kind of area that cells, and points that state none, are taken to be: "urban",
                "suburban" or "rural". "auto" goes by their residents, if those are known.
            type: The type of site that cells, and points that state none, are taken to be:
                "background", "traffic" or "industrial".
            pollutant: In a fit of several pollutants, the one to answer for. By default it is the
                one that the fit scored.
            seed: The seed of all random numbers.

        Returns:
            An array of shape (draws, rows), in µg/m³. Its columns are in the order of the rows that
                `predict` gives for the same points and times.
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
        """Score the model on readings that it is not given, beside plain baselines.

        Args:
            scheme: What is left out. "stations" leaves out whole stations, "holdout" predicts the
                data set's own validation stations, "forecast" predicts later days, and "loo" leaves
                out each reading in turn.
            folds: The number of groups of stations that the scheme "stations" leaves out in turn.
            blocks: Whether neighbouring stations are left out together, which tests longer
                distances.
            as_map: Whether a station that is left out is known only as a map knows a cell, without
                its own altitude, class or weather. Only background stations are then scored.
            refit: Whether to fit the hyperparameters again in each fold.
            until: The last day to forecast, which is by default the data's last. If it lies within
                the fit, the model is refitted on the days up to it, and forecasts the rest.
            horizon: How far ahead to forecast. The default is 7 days, or 24 hours in an hourly run.
            update: A table of the readings after the fit, or a list of tables, if the run holds
                none to score forecasts on.
            new_stations: A table that places those stations of `update` that the run lacks, or a
                list of tables.
            threshold: The concentration in µg/m³ whose exceedance the Brier score judges. By
                default it is the pollutant's daily limit. Hours have no default.
            pollutant: In a fit of several pollutants, the one to answer for. By default it is the
                one that the fit scored.
            limits: Changes or additions to the limit values in conf/limits.yaml, as a dict or the
                path of a YAML file.
            standards: The names of standards, such as ["us_2024"], whose first daily limit is the
                default `threshold`. With "auto", it is the first in conf/limits.yaml.
            out: A folder in which to write the scores, the predictions and report.html, as the
                command does. True makes a new one under runs/. By default nothing is written.
            overwrite: Whether `out` may replace an earlier result in that folder.
            seed: The seed of all random numbers.
            **unknown: Any other keyword is refused, with the name of the nearest setting.

        Returns:
            The scores and the predictions.

        Raises:
            InputError: The run has no readings to score by that scheme.
        """
        config = self._config("validate", locals())
        result = answers.validate(self._run.of(pollutant), config)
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
        """Find where the limits are broken, who lives there, and the deaths that the air causes.

        Each calendar year is judged by itself. A station keeps its readings, and its gaps are drawn
        from the model. A cell gets what a station there would have read. The answer is an estimate
        for planning, and no statement of legal compliance.

        Args:
            draws: How many times the whole period is drawn. It must be 20 or more.
            map: Whether to assess the cells of a map too. False assesses the stations alone.
            folds: The number of folds in the validation that report.html quotes, or 0 for none. It
                is used only with `out`.
            grid: "default" maps on the data set's own grid, or else on cells of a size that suits
                the region.
            cell_km: The side of the map's cells, in km. By default the map takes the data set's own
                grid, or a size that suits the region.
            altitude: A GeoTIFF or NetCDF file of altitude in metres, to use in place of the run's
                own relief.
            valid: The range in which each covariate is valid, as {"altitude": (0, 1500)}. Cells
                outside it stay blank. "auto" in place of a range takes the stations' range, widened
                by its own length on each side: stations at 200 to 300 m give 100 to 400 m.
            area: The kind of area that cells are taken to be: "urban", "suburban" or "rural".
                "auto" goes by their residents, if those are known.
            type: The type of site that cells are taken to be: "background", "traffic" or
                "industrial".
            pollutant: In a fit of several pollutants, the one to answer for. By default it is the
                one that the fit scored.
            limits: Changes or additions to the limit values in conf/limits.yaml, as a dict or the
                path of a YAML file.
            standards: The names of the standards to judge by, such as ["us_2024", "who_2021"].
                "auto" chooses them by the network's country.
            impact: Changes to the death rate and the relative risks in conf/impact.yaml, as a dict
                or the path of a YAML file.
            out: A folder in which to write the tables, the maps and report.html, as the command
                does. True makes a new one under runs/. By default nothing is written.
            overwrite: Whether `out` may replace an earlier result in that folder.
            seed: The seed of all random numbers.
            **unknown: Any other keyword is refused, with the name of the nearest setting.

        Returns:
            The figures of each station, cell and zone, with the deaths.

        Raises:
            InputError: No limit values are known for the pollutant, or the model cannot draw whole
                years.
        """
        config = self._config("assess", locals())
        result = answers.assess(self._run.of(pollutant), config)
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
        """Summarise some parameters, and with `out` draw their densities and traces.

        Args:
            parameters: A name from `summary`, or a list of names. "beta" takes the whole group, and
                "beta[altitude]" one row. By default the smallest groups are taken, up to 36
                parameters.
            out: A folder in which to write summary.csv and report.html, with ArviZ's densities, and
                with traces and autocorrelations if the engine has chains. True makes a new one
                under runs/. By default nothing is written.
            overwrite: Whether `out` may replace an earlier result in that folder.
            seed: The seed of all random numbers.
            **unknown: Any other keyword is refused, with the name of the nearest setting.

        Returns:
            Those rows of `summary`, with the columns `mean`, `sd`, `q2.5`, `q50`, `q97.5`, `ess`
                and `r_hat`.

        Raises:
            InputError: A name is unknown, or the engine gives estimates and no draws.
        """
        config = self._config("diagnose", locals())
        return answers.diagnose(self._run, config)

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
        """Find where new stations would help most, or which stations would be missed least.

        A station's worth is the variance that it removes from the map of means over the fit's last
        year.

        Args:
            add: How many stations to add. It is 3 unless `remove` is given.
            remove: How many stations to close, in place of `add`.
            candidates: The places at which stations could be added, as a DataFrame or the path of a
                table with coordinates. By default they are the map's supported cells.
            weight: What each cell counts by: "residents" or "area". "auto" takes residents if they
                are known. "candidates" lowers the uncertainty at the candidates, and not on the
                map.
            tolerance: How far a cell's mean may lie from a station's for the station to represent
                it. The default is {"share": 0.15, "least": {"pm10": 2, "pm25": 1}}, which allows
                15%, or that many µg/m³ if that is more.
            grid: "default" maps on the data set's own grid, or else on cells of a size that suits
                the region.
            cell_km: The side of the map's cells, in km. By default the map takes the data set's own
                grid, or a size that suits the region.
            altitude: A GeoTIFF or NetCDF file of altitude in metres, to use in place of the run's
                own relief.
            valid: The range in which each covariate is valid, as {"altitude": (0, 1500)}. Cells
                outside it stay blank. "auto" in place of a range takes the stations' range, widened
                by its own length on each side: stations at 200 to 300 m give 100 to 400 m.
            area: The kind of area that cells, and candidates that state none, are taken to be:
                "urban", "suburban" or "rural". "auto" goes by their residents, if those are known.
            type: The type of site that cells, and candidates that state none, are taken to be:
                "background", "traffic" or "industrial".
            out: A folder in which to write the tables and report.html, as the command does. True
                makes a new one under runs/. By default nothing is written.
            overwrite: Whether `out` may replace an earlier result in that folder.
            seed: The seed of all random numbers.
            **unknown: Any other keyword is refused, with the name of the nearest setting.

        Returns:
            The choices in order, and the area that each present station represents.

        Raises:
            InputError: Both `add` and `remove` are given, or the model is not a sum for one
                pollutant.
        """
        config = self._config("site", locals())
        result = answers.site(self._run, config)
        warn(result.warnings)
        return result

    def to_arviz(self, draws: int = 400) -> Any:
        """Return the fit in the form that ArviZ takes.

        Args:
            draws: About how many of the posterior draws to keep. They are evenly spaced.

        Returns:
            An xarray DataTree, or before ArviZ 1 an InferenceData that reads like one. Beside
                `posterior`, it has `observed_data`, `log_likelihood` and `posterior_predictive`. A
                Pyro function's has its draws alone.

        Raises:
            InputError: The fit is of clusters or sources, or is a point estimate.
        """
        return pointwise.thinned_tree(self._run, draws)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write the run's folder, with its tables and report.html.

        Args:
            folder: The folder to write. `pmtorch.load` opens it, and the commands take it as
                `run=`.
            overwrite: Whether an earlier run in that folder may be replaced.

        Returns:
            The folder's path.

        Raises:
            InputError: The folder holds files already, and `overwrite` is not set.
        """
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
            what: The name of one of the fit's figures, such as "coefficients", or "traces" if the
                engine was nuts or gibbs. It may also be what `predict` returned. Maps are drawn at
                their most polluted time, and a table at its four highest places. To choose others,
                select them first, as in `maps.sel(date="2018-01-30")` or
                `table[table["station"] == "FEBBIO"]`.
            name: The name of one of the prediction's figures. Maps have "mean", which is the
                default, "sd", "p_exceed", "q2.5", "q50", "q97.5", and any fields that were asked
                for.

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
