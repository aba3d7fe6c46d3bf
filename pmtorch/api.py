"""The Python interface. Keyword options are the commands' settings, under the same names."""

import copy
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from pmtorch.core.config import Config, compose, merged
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.inference.monitor import Monitor
from pmtorch.io import catalog
from pmtorch.tasks import assessment, comparison, fitting, prediction, simulation, validation
from pmtorch.tasks.runs.folder import staged
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import own_settings, seeded
from pmtorch.tasks.runs.storage import KIND, load_run
from pmtorch.tasks.variograms import fit_variogram as fit_variogram
from pmtorch.tasks.variograms import variogram as variogram

# A name, such as "m3", or a name with settings: {"name": "m3", "harmonics": [1, 2]}.
Choice = str | Mapping[str, Any]


def _config(command: str, groups: Mapping[str, Choice | None], **settings: Any) -> Config:
    names, changes = {}, dict(settings)
    for group, choice in groups.items():
        if choice is not None:
            changes[group] = {"name": choice} if isinstance(choice, str) else dict(choice)
            names[group] = changes[group].pop("name", None)
    if isinstance(changes.get("inference", {}).get("guide"), str):
        names["guide"] = changes["inference"].pop("guide")
    changes.pop("experiment", None)
    return merged(compose(command, [f"{g}={name}" for g, name in names.items() if name]), changes)


def load_data(name: str = "demo", **options: Any) -> Network:
    """A named data set, or with name="files" your own: load_data("files", readings="pm10.csv")."""
    return catalog.load_data(_config("train", {"data": {"name": name, **options}})["data"])


def fit(
    data: Network | Choice | None = None,
    model: Choice | None = None,
    inference: Choice | None = None,
    *,
    experiment: str | None = None,
    seed: int = 0,
    device: str = "auto",
) -> "Result":
    """Fit a model, by default m3, with its default engine. A failed health check is a warning."""
    named = None if isinstance(data, Network) else data
    groups = {"experiment": experiment, "data": named, "model": model, "inference": inference}
    config = _config("train", groups, seed=seed, device=device)
    if isinstance(data, Network):
        network, config["data"] = data, {"name": data.name}
    else:
        network = catalog.load_data(config["data"])
    logs = TemporaryDirectory(prefix="pmtorch-")
    monitor = Monitor(Path(logs.name))
    try:
        run = fitting.fit(network, config, monitor)
    finally:
        monitor.close()
    for caution in run.cautions:
        warnings.warn(caution, stacklevel=2)
    return Result(run, logs)


def load(folder: str | Path, device: str = "auto") -> "Result":
    """Open a folder that `pmtorch train` or `Result.save` wrote."""
    return Result(load_run(folder, device), Path(folder))


def compare(results: Mapping[str, "Result"] | Sequence["Result"]) -> pd.DataFrame:
    """Rank fits to the same readings by leave-one-out density, best first."""
    pairs = results.items() if isinstance(results, Mapping) else enumerate(results)
    return comparison.compare({str(label): result._run for label, result in pairs})


def simulate(
    model: Choice = "m3", data: Choice = "demo", **options: Any
) -> tuple[Network, pd.DataFrame]:
    """A network drawn from a model, and its true parameters. Options: stations, days, seed."""
    config = _config("simulate", {"data": data, "model": model})
    if unknown := set(options) - {"stations", "days", "seed", "device"}:
        raise InputError(f"There is no setting {min(unknown)}. Use stations, days, seed or device.")
    return simulation.simulate(config | options)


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

    def predict(
        self, points: Any = None, *, seed: int = 0, **options: Any
    ) -> pd.DataFrame | xr.Dataset:
        """A table for points (a file or a DataFrame) or horizon=; maps for grid= or cell_km=."""
        settings = merged(own_settings(compose("predict")), {"points": points, **options})
        with seeded(seed):
            result = prediction.predict(self._run, prediction.PredictOptions.parse(settings))
        answer = result.table if result.maps is None else result.maps
        answer.attrs["notes"] = " ".join(result.notes)
        return answer

    def validate(
        self, scheme: str = "stations", *, seed: int = 0, **options: Any
    ) -> validation.Validation:
        """With `.scores`, `.predictions` and `.notes`."""
        settings = merged(own_settings(compose("validate")), {"scheme": scheme, **options})
        with seeded(seed):
            return validation.validate(self._run, validation.ValidateOptions.parse(settings))

    def assess(self, *, seed: int = 0, **options: Any) -> assessment.Assessment:
        """With `.stations`, `.cells`, `.maps` and `.notes`."""
        settings = merged(own_settings(compose("assess")), options)
        with seeded(seed):
            return assessment.assess(self._run, assessment.AssessOptions.parse(settings))

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write the run folder, report included."""
        from pmtorch.report.fit import publish

        logs = self._logs if isinstance(self._logs, Path) else Path(self._logs.name)
        with staged(Path(folder), KIND, overwrite) as stage:
            if (logs / "tensorboard").is_dir():
                shutil.copytree(logs / "tensorboard", stage / "tensorboard")
            for checkpoint in logs.glob("*.ckpt"):
                shutil.copy(checkpoint, stage)
            publish(self._run, stage)
        return Path(folder)

    def __repr__(self) -> str:
        health = "healthy" if self.metrics["healthy"] else "NOT healthy"
        return f"<{self._run.name} by {self.metrics['inference']}, {health}, on {self.network}>"
