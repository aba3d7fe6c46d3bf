"""What every command takes: where to write, the seed and the device."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self

import torch
from pydantic import Field

from pmtorch.core.errors import InputError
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


def choose_device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("device=cuda, but PyTorch finds no GPU here. Use device=cpu.")
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"There is no device={name}. The choices are: auto, cpu, cuda.")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Without disturbing the caller's own random numbers."""
    with torch.random.fork_rng(range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        yield


def own_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """What is left of a command's config without the common settings and the run to work on."""
    shared = ("run", "model_file", "pollutant", *Common.model_fields)
    return {key: value for key, value in config.items() if key not in shared}
