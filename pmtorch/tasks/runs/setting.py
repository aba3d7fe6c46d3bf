"""What every command takes: where to write, the seed and the device."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self

import torch
from pydantic import Field

from pmtorch.core.settings import Settings


class Common(Settings):
    out: str | None
    overwrite: bool
    seed: int = Field(ge=0, lt=2**32)
    device: Literal["auto", "cpu", "cuda"]

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        """Picked out of a whole config."""
        return cls.parse({key: config[key] for key in cls.model_fields})


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch's random numbers, and give the caller's own back afterwards.

    This never starts CUDA. The current card is seeded if CUDA is running already, as it is once
    `choose_device` has returned a GPU.
    """
    cards = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(cards, device_type="cuda"):
        # `torch.manual_seed` would also reseed every card whose state is not kept here.
        torch.default_generator.manual_seed(seed)
        if cards:
            torch.cuda.manual_seed(seed)
        yield


def own_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """What is left of a command's config without the common settings and the run to work on."""
    shared = ("run", "model_file", "pollutant", *Common.model_fields)
    return {key: value for key, value in config.items() if key not in shared}
