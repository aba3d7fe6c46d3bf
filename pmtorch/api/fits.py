"""Fitting a model."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

from pmtorch.api.calls import Choice, Out, configured, output, parts_of
from pmtorch.api.doubts import warn
from pmtorch.api.results import Result
from pmtorch.core.network import Network
from pmtorch.inference.monitor import Monitor
from pmtorch.io import catalog
from pmtorch.io.pollutants import predicting
from pmtorch.models.families import family_of
from pmtorch.models.sums.model import Model
from pmtorch.report.fit import publish
from pmtorch.report.terminal import show_fit
from pmtorch.tasks import fitting
from pmtorch.tasks.runs import pointwise
from pmtorch.tasks.runs.storage import KIND

log = logging.getLogger(__name__)


def fit(
    data: Network | Choice | None = None,
    model: Model | Choice | Path | None = None,
    inference: Choice | None = None,
    *,
    experiment: str | None = None,
    pollutant: str | None = None,
    objective: str = "looic",
    arviz_draws: int = 0,
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
) -> Result:
    """Fit a model, by default m3, with its default engine. A failed health check is a warning.

    model: a name, a dict of `name` and settings, a `Model`, or a YAML file of one.
    pollutant: of several, the one that is scored and predicted; by default the first.
    arviz_draws: how many draws of each reading's log likelihood posterior.nc holds.
    """
    config = configured("train", locals() | {"data": None if isinstance(data, Network) else data})
    if isinstance(data, Network):
        config["data"] = {"name": data.name}
    family_of(config["model"]).options.parse(config["model"], "model")
    parts = parts_of(model, config)
    fitting.engine_for(config)
    pointwise.Options.parse({"arviz_draws": config["arviz_draws"]})
    logs = TemporaryDirectory(prefix="pmtorch-")
    with output(config, KIND, f"{config['model']['name']}-{config['data']['name']}") as folder:
        network = data if isinstance(data, Network) else catalog.load_data(config["data"])
        network = predicting(network, pollutant)
        monitor = Monitor(folder or Path(logs.name))
        try:
            run = fitting.fit(network, config, monitor, parts)
        finally:
            monitor.close()
        result = Result(run, Path(config["out"]) if folder else logs)
        if objective == "cv_crps":
            run.metrics["cv_crps"] = result.validate(seed=seed).scores["crps"].iloc[0]
        if folder:
            log.info("Writing the report")
            publish(run, folder)
            show_fit(run)
    warn(run.cautions)
    return result
