"""From a network and a config to a run."""

import logging
import time
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pmtorch.core.config import Config, merged
from pmtorch.core.errors import InputError, counted
from pmtorch.core.network import Network
from pmtorch.inference.diagnostics import QUANTILES, chain_checks, summarise
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, Posterior, thinned
from pmtorch.models.base import Axes, BoundModel, Draws, ReadingModel, Support
from pmtorch.models.families import build_model, family_of
from pmtorch.models.sums.model import Model
from pmtorch.parts.covariates import with_weather_filled
from pmtorch.tasks.predictive import (
    left_out,
    on_model_scale,
    predictive,
    station_days,
    undated,
)
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import Common, choose_device, seeded
from pmtorch.tasks.scoring import criteria
from pmtorch.tasks.screening.search import grave_warnings

log = logging.getLogger(__name__)

CRITERIA_DRAWS = 1000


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


def infer(model: BoundModel, config: Config, monitor: Monitor) -> Posterior:
    engine, options = engine_for(config)
    return engine.run(model, options, monitor)


def fit(network: Network, config: Config, monitor: Monitor, parts: Model | None = None) -> Run:
    """`parts`, if given, are what the config describes."""
    common = Common.of(config)
    device = choose_device(common.device)
    engine_for(config)
    with seeded(common.seed):
        started = time.perf_counter()
        model = build_model(network, config["model"], device, parts)
        log.info(
            "Fitting %s with %s on %s", config["model"]["name"], config["inference"]["name"], device
        )
        posterior = infer(model, config, monitor)
        with torch.no_grad():
            draws = model.complete(posterior.draws, posterior.support)
            inferred = time.perf_counter()
            findings = model.findings(draws, posterior.support)
            dataset = labelled(draws, model.axes())
            summary = summarise(
                dataset.drop_vars(model.traits.label_switching, errors="ignore"), posterior
            )
            tables = {"summary": summary, **posterior.tables}
            if isinstance(model, ReadingModel):
                tables |= _reading_tables(model, draws, posterior.support)
                findings.metrics["scores"] = (
                    "day-to-day changes" if model.transform.differenced else "readings"
                )

    if isinstance(model, ReadingModel):
        findings.warnings[:0] = grave_warnings(model.network)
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
        "notes": findings.notes,
    }
    config = merged(config, {"model": model.resolved})
    stats, tables = labelled(posterior.stats, {}), tables | findings.tables
    run = Run(config, network, device, dataset, stats, posterior.support, metrics, tables, parts)
    run.model = model
    return run


def labelled(draws: Draws, axes: Axes) -> xr.Dataset:
    """In ArviZ's layout."""
    arrays = {}
    for name, values in draws.items():
        sizes = enumerate(values.shape[2:])
        own = axes.get(name) or {f"{name}_dim_{i}": range(1, n + 1) for i, n in sizes}
        labels = {"chain": range(values.shape[0]), "draw": range(values.shape[1]), **own}
        coords = {axis: np.asarray(ticks) for axis, ticks in labels.items()}
        arrays[name] = xr.DataArray(values.detach().cpu().numpy(), coords, list(coords))
    return xr.Dataset(arrays)


def _reading_tables(model: ReadingModel, draws: Draws, support: Support) -> dict[str, pd.DataFrame]:
    network = model.network
    sites = with_weather_filled(network, model.needs.weather)[0]
    rows = station_days(network.readings)
    predicted = predictive(model, support, sites, noise=True)[["mean", "sd", *QUANTILES]]
    fitted = pd.concat(
        [rows.assign(filled=rows["observed"].fillna(predicted["mean"])), predicted], axis=1
    )
    tables = {"fitted": undated(fitted, network)}
    if (pointwise := _pointwise(model, draws, support, rows)) is not None:
        common = criteria.on_common_scale(pointwise, model.transform)
        tables["pointwise"] = undated(common, network)
    return tables


def _pointwise(
    model: ReadingModel, draws: Draws, support: Support, rows: pd.DataFrame
) -> pd.DataFrame | None:
    """Each reading's log density when left out: from draws if the model offers them, or exact."""
    if hasattr(model, "log_likelihoods"):
        blocks = model.log_likelihoods(thinned(draws, CRITERIA_DRAWS).values)
        by_day = rows.dropna(subset="observed").sort_values("date", kind="stable")
        return by_day.assign(**criteria.from_draws(blocks)).sort_index(ignore_index=True)
    if (exact := left_out(model, support)) is None:
        return None
    rows, mixture = exact
    observed = on_model_scale(model, rows["observed"])
    loo, pit = mixture.log_density(observed), mixture.cdf(observed)
    influential = mixture.weights.amax(0) > support.weights.max() + criteria.MOST_WEIGHT_GAINED
    columns = {"loo": loo, "pit": pit, "influential": influential}
    return rows.assign(**{name: column.cpu().numpy() for name, column in columns.items()})
