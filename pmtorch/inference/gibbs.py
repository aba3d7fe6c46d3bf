"""Batched Markov chains, by a sampler that the model provides."""

from typing import Any, Protocol

import pyro
import torch
from pydantic import Field, PositiveInt

from pmtorch.errors import InputError
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import EngineOptions, Posterior, thinned
from pmtorch.models.base import Draws
from pmtorch.progress import track

TRACE_EVERY = 100


class Options(EngineOptions):
    chains: PositiveInt
    warmup: PositiveInt
    draws: int = Field(ge=4)
    thin: PositiveInt


class Sampler(Protocol):
    """The state is the sampler's own affair, and stays on the model's device."""

    def start(self, chains: int) -> Any:
        """States far enough apart that chains which agree have mixed."""

    def sweep(self, state: Any) -> tuple[Any, Draws]:
        """The next state, by moves that keep the posterior, and one draw [chains, ...]."""


class Sampled(Protocol):
    def sampler(self) -> Sampler: ...


def run(model: Sampled, options: Options, monitor: Monitor) -> Posterior:
    sampler, kept = model.sampler(), []
    with torch.inference_mode(), pyro.validation_enabled(False):
        state = sampler.start(options.chains)
        for step in track(range(options.warmup + options.draws * options.thin), "Sampling"):
            state, draw = sampler.sweep(state)
            if step >= options.warmup and (step + 1 - options.warmup) % options.thin == 0:
                kept.append(draw)
            if step % TRACE_EVERY == 0:
                _require_finite(draw)
                monitor.parameters({name: values[0] for name, values in draw.items()}, step)
    draws = {name: torch.stack([draw[name] for draw in kept], 1) for name in kept[0]}
    _require_finite(draws)
    return Posterior(draws, thinned(draws), [], markov=True)


def _require_finite(values: Draws) -> None:
    if not all(value.isfinite().all() for value in values.values()):
        raise InputError(
            "The sampler reached values that are not finite. "
            "Check model.priors, and that the readings are in µg/m³."
        )
