"""Refusing a run whose config.yaml no longer describes the model that was fitted."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pmtorch.core.coverage import days_from_known_seasons, days_read
from pmtorch.core.episodes import find_episodes
from pmtorch.core.errors import InputError, some
from pmtorch.core.memory import TooLargeError, within_memory
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import ReadingModel, prior_draw
from pmtorch.models.sums.description import outline, own_classes
from pmtorch.tasks.predictive import left_out, on_model_scale, predictive
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import seeded

# Where a user's own file lay, which a saved run forgets.
IGNORED = ("model.folder",)
# These engines also save values that the others integrate out or derive.
WIDER_SUPPORT = ("gibbs", "mle")
STATIONS_RECOMPUTED = 8
# How far recomputed values may lie from the saved ones in the median, as a chance or as a share of
# the 95% interval: where the same sums are done again, and where they rest on draws or iterations.
EXACT_TOLERANCE = 1e-4
ROUGH_TOLERANCE = 0.03


def require_same_settings(found: Mapping, fitted: Mapping, folder: Path) -> None:
    """Compare the `model` group of config.yaml with the copy that was saved beside the data."""
    if changes := list(_differences(found, fitted, "model")):
        raise _edited(folder, some(changes, 3))


def _differences(found: Any, fitted: Any, key: str) -> Iterator[str]:
    if isinstance(found, Mapping) and isinstance(fitted, Mapping):
        for name in {**fitted, **found}:
            yield from _differences(found.get(name), fitted.get(name), f"{key}.{name}")
    elif isinstance(found, list) and isinstance(fitted, list) and len(found) == len(fitted):
        for number, (now, then) in enumerate(zip(found, fitted, strict=True)):
            yield from _differences(now, then, f"{key}[{number}]")
    elif key not in IGNORED and not _same(found, fitted):
        yield f"{key} is {found!s:.80}, and was fitted as {fitted!s:.80}"


def _same(found: Any, fitted: Any) -> bool:
    if found == fitted:
        return True
    # An editor may write 5.0e-05 as 5e-05, which PyYAML reads as text.
    try:
        return float(found) == float(fitted)
    except (TypeError, ValueError):
        return False


def require_same_results(run: Run, folder: Path) -> None:
    """Check a run that has no such copy: its model must give again what the run saved."""
    if (name := run.metrics["model"]) != run.name:
        raise _edited(folder, f"model.name is {run.name}, and was fitted as {name}")
    settings = run.config["model"]
    if settings.get("family") == "sum" and own_classes(outline(settings)):
        return  # nothing is imported on a saved run's word, and `Run.adopt` checks the shapes
    try:
        with seeded(0), torch.no_grad(), within_memory():
            difference = _other_parameters(run)
            if not difference and _can_be_recomputed(run):
                difference = _other_fit(run) or _other_left_out(run)
    except TooLargeError:
        return  # its tables can still be read, and any use of its model ends in that same error
    except InputError as error:
        difference = str(error).partition(". ")[0].rstrip(".")
    except (KeyError, IndexError, ValueError, RuntimeError):
        difference = "its model does not take the saved parameters"
    if difference:
        raise _edited(folder, difference)


def require_same_code(run: Run) -> None:
    """Check a run that was given a user's code again, whose body no description holds."""
    if not own_classes(outline(run.config["model"])):
        return
    with seeded(0), torch.no_grad(), suppress(TooLargeError), within_memory():
        if _can_be_recomputed(run) and _other_fit(run):
            raise InputError(
                f"model= is not the model of this run, {run.name}: it does not give the values in "
                "fitted.csv again. Give its code as it was fitted, or fit again."
            )


def _can_be_recomputed(run: Run) -> bool:
    """Say whether every release gives these readings the same weights and the same seasons."""
    network = run.model.network
    for alone in network.each_alone():
        if days_from_known_seasons(alone)[days_read(alone).day_of_year - 1].any():
            return False
        if "readings_discounted" in run.metrics and find_episodes(alone).shared.any():
            return False
    return True


def _other_parameters(run: Run) -> str | None:
    saved = {name: value.shape for name, value in run.support.points()[0].items()}
    wanted = {name: value.shape for name, value in prior_draw(run.model).items()}
    names = wanted if run.metrics["inference"] in WIDER_SUPPORT else wanted | saved
    if odd := [name for name in names if wanted.get(name) != saved.get(name)]:
        return f"its model differs from the saved one in the parameters {some(odd)}"
    terms = run.model.axes().get("beta", {}).get("term")
    if terms is not None and "term" in run.posterior.coords:
        fitted = list(run.posterior["term"].to_numpy())
        if list(terms) != fitted:
            return f"its model has the terms {some(terms, 9)}, and the fit had {some(fitted, 9)}"
    return None


def _other_fit(run: Run) -> str | None:
    model = run.model
    if not isinstance(model, ReadingModel) or "fitted" not in run.tables:
        return None
    network = model.network
    saved = run.tables["fitted"][["q2.5", "q50", "q97.5"]]
    if len(saved) != network.readings.size:
        return "its model is of other days or stations than fitted.csv"
    count = len(network.stations)
    picked = np.unique(np.linspace(0, count - 1, STATIONS_RECOMPUTED).astype(int))
    sites = with_weather_filled(network, model.needs.weather)[0].part(picked)
    found = predictive(model, run.support, sites, noise=True)[saved.columns].to_numpy()
    expected = saved.to_numpy().reshape(count, -1, 3)[picked].reshape(-1, 3)
    widths = expected[:, 2:] - expected[:, :1]
    gaps = np.abs(found - expected) / np.where(widths > 0, widths, np.nan)
    # Saved values in seasons that were not read may come of a curve that was extrapolated.
    known = days_from_known_seasons(network)[network.days.day_of_year - 1] == 0
    if _are_small(gaps.max(axis=1)[np.tile(known, len(picked))], model):
        return None
    return "its model does not give the values in fitted.csv again"


def _other_left_out(run: Run) -> str | None:
    """A model with little noise gives back its readings, so its kernel shows only without them."""
    model = run.model
    saved = run.tables["pointwise"].get("pit") if "pointwise" in run.tables else None
    if not isinstance(model, ReadingModel) or saved is None:
        return None
    if (exact := left_out(model, run.support)) is not None:
        rows, mixture = exact
        found = mixture.cdf(on_model_scale(model, rows["observed"])).cpu().numpy()
        if len(found) == len(saved) and _are_small(np.abs(found - saved.to_numpy()), model):
            return None
    return "its model does not give the values in pointwise.csv again"


def _are_small(gaps: np.ndarray, model: ReadingModel) -> bool:
    exact = model.traits.gaussian and not (model.traits.minibatches or model.transform.differenced)
    gaps = gaps[np.isfinite(gaps)]
    return not len(gaps) or np.median(gaps) <= (EXACT_TOLERANCE if exact else ROUGH_TOLERANCE)


def _edited(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder / 'config.yaml'} was edited after the fit: {difference}. The saved parameters "
        "belong to the model as it was fitted. Undo the edit, or fit again with the new settings."
    )
