"""Batched Markov chains, by a sampler that the model provides, run until they have mixed."""

import logging
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pyro
import torch
from pydantic import Field, PositiveInt

from pmtorch.core.errors import InputError
from pmtorch.core.progress import track
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import EngineOptions, Posterior, thinned
from pmtorch.inference.replay import with_replay
from pmtorch.models.base import Draws
from pmtorch.models.protocols import Sampled, Sampler

log = logging.getLogger(__name__)

TRACE_EVERY = 100
# A little inside what a healthy fit needs, so that chains do not stop on the edge of it.
ENOUGH_EFFECTIVE = 450
ENOUGH_R_HAT = 1.009


class Options(EngineOptions):
    chains: PositiveInt
    warmup: PositiveInt
    draws: int = Field(ge=4)
    max_thin: PositiveInt
    replay: bool = True


def run(model: Sampled, options: Options, monitor: Monitor) -> Posterior:
    sampler, count = model.sampler(), options.draws
    kept: list[Draws] = []
    sweeps = _sweeps(sampler, options, monitor)
    done = 0
    spacing = 1
    with torch.inference_mode(), pyro.validation_enabled(False):
        for _ in track(range(options.warmup), "Warming up"):
            next(sweeps)
        for thin in _thinnings(options):
            # Memory stays within twice the draws, however long the chains grow.
            if thin > 2 * spacing:
                kept, spacing = kept[1::2], 2 * spacing
            if done:
                log.info("The chains have not mixed yet. Going on to %d sweeps.", thin * count)
            for step in track(range(done, thin * count), "Sampling"):
                draw = next(sweeps)
                if (step + 1) % spacing == 0:
                    kept.append(draw)
            done, picked = thin * count, [kept[i * len(kept) // count] for i in range(count)]
            with torch.inference_mode(False):
                draws = {name: torch.stack([x[name] for x in picked], 1) for name in picked[0]}
            _require_finite(draws)
            if thin == options.max_thin or (
                _mixed(sampler.watched(draws)) and sampler.agree(draws)
            ):
                break
    return Posterior(draws, thinned(draws), [], markov=True, metrics={"sweeps": done})


def _sweeps(sampler: Sampler, options: Options, monitor: Monitor) -> Iterator[Draws]:
    state = sampler.start(options.chains)
    sweeps = [with_replay(sweep, options.replay) for sweep in sampler.sweeps]
    for step, sweep in enumerate(cycle(sweeps)):
        state, draw = sweep(state)
        if step % TRACE_EVERY == 0:
            _require_finite(draw)
            monitor.parameters({name: values[0] for name, values in draw.items()}, step)
        yield draw


def _thinnings(options: Options) -> Iterator[int]:
    """Sweeps for each draw kept: 1, 2, 3, 4, 5, 6, 7, 9, 11 and so on. Too few draws can never
    be enough, so they get no more than the first."""
    thin = 1
    yield thin
    while thin < options.max_thin and options.chains * options.draws > ENOUGH_EFFECTIVE:
        thin = min(thin + (thin + 5) // 6, options.max_thin)
        yield thin


def _mixed(watched: Draws) -> bool:
    from arviz_stats.base import array_stats

    columns = [x.reshape(*x.shape[:2], -1).double() for x in watched.values()]
    values = torch.cat(columns, -1).permute(2, 0, 1).cpu().numpy()
    values = values[np.ptp(values, axis=(1, 2)) > 0]
    # Those with the longest memory go first, as one failure settles it.
    centred = values - values.mean((1, 2), keepdims=True)
    memory = (centred[..., 1:] * centred[..., :-1]).sum((1, 2)) / np.square(centred).sum((1, 2))
    values, half = values[np.argsort(-memory)], values.shape[2] // 2
    chains = values if values.shape[1] > 1 else values[..., : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        return not any(
            array_stats.ess(whole, method="bulk") < ENOUGH_EFFECTIVE
            or array_stats.rhat(split) > ENOUGH_R_HAT
            for whole, split in zip(values, chains, strict=True)
        )


def _require_finite(values: Draws) -> None:
    if not all(value.isfinite().all() for value in values.values()):
        raise InputError(
            "The sampler reached values that are not finite. "
            "Check model.priors, and that the readings are in µg/m³."
        )
