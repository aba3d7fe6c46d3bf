"""From a network and a config to a run."""

import logging
import time
from functools import partial
from importlib import import_module
from typing import Any, cast

import torch

from pmtorch.core.config import Config, compose, merged
from pmtorch.core.errors import InputError, counted
from pmtorch.core.memory import HOST, TooLargeError
from pmtorch.core.network import Network
from pmtorch.inference import fallback, rivals, selection
from pmtorch.inference.diagnostics import chain_checks, labelled, summarise
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, Posterior
from pmtorch.inference.reweighting import settle
from pmtorch.models.base import BoundModel, ReadingModel
from pmtorch.models.families import Own, build_model, family_of
from pmtorch.models.protocols import Revisable, Simplifiable, Trainable
from pmtorch.tasks import sensors, trust
from pmtorch.tasks.fitted import reading_tables, what_is_scored
from pmtorch.tasks.priors import prior_table
from pmtorch.tasks.runs.device import choose_device, device_name
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import Common, seeded
from pmtorch.tasks.scoring import criteria
from pmtorch.tasks.sensors.added import Fitted
from pmtorch.tasks.sizes import require_fit

log = logging.getLogger(__name__)

AT_THE_MODE = {"method": "mode", "draws": 100}
# From so much arithmetic in one density, a fit is faster on a GPU. docs/gpu.md has the times.
GAINFUL_FLOPS = 5e8


def engine_for(config: Config) -> tuple[Any, Any]:
    """The engine's module and its checked options."""
    name, offered = config["inference"]["name"], family_of(config["model"]).engines
    if name not in offered:
        raise InputError(
            f"model={config['model']['name']} does not offer inference={name}. "
            f"The choices are: {', '.join(offered)}."
        )
    engine = import_module(f"pmtorch.inference.{name}")
    return engine, engine.Options.parse(config["inference"], "inference")


def infer(model: BoundModel, config: Config, monitor: Monitor) -> tuple[BoundModel, Posterior]:
    """The model as it then predicts, and its posterior."""
    engine, options = engine_for(config)
    if isinstance(model, Trainable) and model.untrained_weights():
        from pmtorch.inference import weights  # Lightning takes seconds to import

        model = weights.trained(model, monitor)
    if isinstance(model, Simplifiable) and model.optional():
        model = selection.favoured(model)
    model, checks = _weighted(model, monitor)
    posterior = _run_engine(model, engine, options, monitor)
    if isinstance(model, Revisable) and (revised := model.revised(posterior.support)):
        model, checks = _weighted(revised, monitor)
        posterior = _run_engine(model, engine, options, monitor)
    if options.may_fall_back and not model.traits.minibatches:
        posterior = fallback.improved(model, posterior, monitor)
    posterior.checks[:0] = checks
    if model.traits.own_sites:
        posterior.checks += rivals.one_mode(model)
    if model.traits.written_by_user and not posterior.markov:
        posterior.notes.append(
            "Weights cannot show a part of the posterior that no draw came near, such as a "
            "funnel's neck. Confirm a hierarchical model with inference=nuts."
        )
    return model.settled(posterior.support), posterior


def _weighted(model: BoundModel, monitor: Monitor) -> tuple[BoundModel, list[Check]]:
    """Settle the working weights, unless there are none or the minibatches do it."""
    if model.traits.gaussian or model.traits.minibatches:
        return model, []
    model, check = settle(model, monitor)
    return model, [check]


def _run_engine(model: BoundModel, engine: Any, options: Any, monitor: Monitor) -> Posterior:
    if not model.traits.minibatches:
        return engine.run(model, options, monitor)
    from pmtorch.inference import minibatch  # Lightning takes seconds to import

    return minibatch.run(model, engine, options, monitor)


def _quick_fit(network: Network, config: Config, device: torch.device, parts: Own | None) -> Fitted:
    """Fit the same settings to another network, as far as the mode."""
    settings = compose("train", ["inference=laplace"])["inference"] | AT_THE_MODE
    model = build_model(network, config["model"], device, parts)
    model, posterior = infer(model, config | {"inference": settings}, Monitor())
    return Fitted(cast(ReadingModel, model), posterior.support)


def _gains_from_a_gpu(network: Network, config: Config, parts: Own | None) -> bool:
    """Return whether the model's densities are costly, as the processor would work them out."""
    try:
        with seeded(config["seed"]):
            return build_model(network, config["model"], HOST, parts).traits.flops >= GAINFUL_FLOPS
    except TooLargeError:
        return True


def fit(network: Network, config: Config, monitor: Monitor, parts: Own | None = None) -> Run:
    """`parts`, if given, are what the config describes."""
    common = Common.of(config)
    engine_for(config)
    device = choose_device(common.device, partial(_gains_from_a_gpu, network, config, parts))
    with seeded(common.seed):
        started = time.perf_counter()
        model = build_model(network, config["model"], device, parts)
        require_fit(config, model)
        log.info(
            "Fitting %s with %s on %s", config["model"]["name"], config["inference"]["name"], device
        )
        model, posterior = infer(model, config, monitor)
        with torch.no_grad():
            draws = model.complete(posterior.draws, posterior.support)
            inferred = time.perf_counter()
            findings = model.findings(draws, posterior.support)
            dataset = labelled(draws, model.axes())
            summary = summarise(
                dataset.drop_vars(model.traits.label_switching, errors="ignore"), posterior
            )
            tables = {"summary": summary, **posterior.tables}
            if config["inference"]["name"] != "mle":
                tables["priors"] = prior_table(model)
            if isinstance(model, ReadingModel):
                tables |= reading_tables(model, draws, posterior.support)
                findings = trust.of_fit(model, posterior.support, tables["fitted"]) + findings
                findings.metrics["scores"] = what_is_scored(model, tables)
        quick_fit = partial(_quick_fit, config=config, device=device, parts=parts)
        findings = sensors.findings(network, model, posterior.support, quick_fit) + findings

    checks = posterior.checks + (chain_checks(summary) if posterior.markov else [])
    checks += [Check(*check) for check in findings.checks]
    scores = criteria.totals(tables["pointwise"]) if "pointwise" in tables else {}
    if scores.get("loo_unreliable"):
        findings.notes.append(
            f"LOOIC is unreliable for {counted(scores['loo_unreliable'], 'reading')} with "
            "too much influence on the fit: see the column influential of pointwise.csv."
        )
    metrics = {
        "model": config["model"]["name"],
        "inference": config["inference"]["name"],
        "device": device_name(device),
        "data": network.name,
        "simulated": network.simulated,
        "n_observations": model.network.n_observations,
        "n_stations": len(model.network.stations),
        "inference_seconds": inferred - started,
        "evaluation_seconds": time.perf_counter() - inferred,
        "healthy": all(check.passed for check in checks),
        **scores,
        **posterior.metrics,
        **findings.metrics,
        "checks": [check._asdict() for check in checks],
        "warnings": findings.warnings,
        "notes": posterior.notes + findings.notes,
    }
    config = merged(config, {"model": model.resolved})
    stats, tables = labelled(posterior.stats, {}), tables | findings.tables
    run = Run(config, network, device, dataset, stats, posterior.support, metrics, tables, parts)
    run.model = model
    return run
