"""Fitting a model."""

import logging
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pmtorch.api.calls import Choice, Out, configured, output, parts_of
from pmtorch.api.doubts import warn
from pmtorch.api.results import Result
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.inference.monitor import Monitor, TrainerOptions
from pmtorch.io import catalog
from pmtorch.io.pollutants import predicting
from pmtorch.models.families import Own, family_of
from pmtorch.report.fit import publish
from pmtorch.report.terminal import show_fit
from pmtorch.tasks import fitting
from pmtorch.tasks.runs import pointwise
from pmtorch.tasks.runs.storage import KIND

log = logging.getLogger(__name__)

UNUSED_TRAINER = (
    "trainer= was not used, as this fit ran none of Lightning's loops. They run under "
    "inference=svi, for the neighbour solver, and for a Mean of an nn.Module."
)
OWN_GUIDE = "The guide was your own, which config.yaml does not describe. A refit takes guide=auto."


def _without_own_guide(inference: Choice | None) -> tuple[Choice | None, Any]:
    """Split a guide that is Python's, which no config can hold, off the engine's settings."""
    if not isinstance(inference, Mapping) or isinstance(inference.get("guide", ""), str | Mapping):
        return inference, None
    settings = {"name": "svi", **inference}
    if settings["name"] != "svi":
        raise InputError("A guide belongs to one engine. Give the name svi with it.")
    guide = settings.pop("guide")
    return settings, guide


def fit(
    data: Network | Choice | None = None,
    model: Own | Choice | Path | None = None,
    inference: Choice | None = None,
    *,
    experiment: str | None = None,
    pollutant: str | None = None,
    objective: str = "looic",
    arviz_draws: int = 0,
    trainer: Mapping[str, Any] | None = None,
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
) -> Result:
    """Fit a model, by default m3, with its default engine. A failed health check is a warning.

    model: a name, a dict of `name` and settings, a `Model`, a YAML file of one, or any Pyro
        function of the network.
    inference: a name, or a dict of `name` and settings. The `guide` of svi may be Pyro's.
    pollutant: of several, the one that is scored and predicted; by default the first.
    arviz_draws: how many draws of each reading's log likelihood posterior.nc holds.
    trainer: {"callbacks": [...], "logger": ...}, for each of Lightning's loops that the fit runs.
    """
    arguments = dict(locals())
    training = TrainerOptions.of(arguments.pop("trainer"))
    arguments["inference"], guide = _without_own_guide(inference)
    config = configured("train", arguments)
    family_of(config["model"]).options.parse(config["model"], "model")
    parts = parts_of(model, config)
    fitting.engine_for(config)
    pointwise.Options.parse({"arviz_draws": config["arviz_draws"]})
    logs = TemporaryDirectory(prefix="pmtorch-")
    with output(config, KIND, f"{config['model']['name']}-{config['data']['name']}") as folder:
        network = data if isinstance(data, Network) else catalog.load_data(config["data"])
        network = predicting(network, pollutant)
        monitor = Monitor(folder or Path(logs.name), training._replace(guide=guide))
        try:
            run = fitting.fit(network, config, monitor, parts)
        finally:
            monitor.close()
        if trainer and not monitor.has_trained:
            run.metrics["notes"].append(UNUSED_TRAINER)
            log.warning(UNUSED_TRAINER)
        if guide is not None:
            run.metrics["notes"].append(OWN_GUIDE)
        result = Result(run, Path(config["out"]) if folder else logs)
        if objective == "cv_crps":
            run.metrics["cv_crps"] = result.validate(seed=seed).scores["crps"].iloc[0]
        if folder:
            log.info("Writing the report")
            publish(run, folder)
            show_fit(run)
    warn(run.cautions)
    return result
