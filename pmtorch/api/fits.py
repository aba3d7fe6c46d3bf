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
    """Fit a model to a network.

    A failed health check is raised as a Python warning, and the fit is returned all the same.

    Args:
        data: A `Network`, the name of a data set, or a dict of its `name` and settings. By default
            it is the simulated network "demo".
        model: A model's name, such as "spacetime", or a dict of its `name` and settings. It may
            also be a `Model`, the path of a YAML file of one, or a Pyro function of the network.
            The default is "m3", which describes each station's seasons. For maps and forecasts,
            choose "spacetime".
        inference: An engine's name, or a dict of its `name` and settings. The engines are "nuts",
            "laplace", "svi", "mle", "gibbs" and "gauss_newton", and each model has its default. The
            `guide` of "svi" may be a name or a Pyro guide.
        experiment: The name of a file in conf/experiment, such as "cameletti2013", which sets the
            data, the model and the engine together.
        pollutant: If the data hold several pollutants, the one to score and predict. By default it
            is the first.
        objective: The figure by which a sweep ranks fits. For a single fit only "cv_crps" has an
            effect, which is to validate at stations left out and add that score to `metrics`.
        arviz_draws: For how many draws posterior.nc also holds each reading's log likelihood.
        trainer: Additions to each of Lightning's loops that the fit runs, as {"callbacks": [...],
            "logger": ...}.
        out: A folder in which to write the run and its report.html, as the command does. True makes
            a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.
        seed: The seed of all random numbers.
        device: Where to compute: "cpu", "cuda", or "auto", which takes a GPU if it works and the
            job is large enough to gain.

    Returns:
        The fitted model.

    Raises:
        InputError: A setting is unknown or invalid, or the data do not suit the model.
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
