"""What every command takes: where to write, the seed and the device."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, Self

import torch
from pydantic import Field

from pmtorch.core.errors import InputError
from pmtorch.core.settings import Settings

log = logging.getLogger(__name__)

GPU_REMEDY = "Update the NVIDIA driver, install a PyTorch built for this one, or use device=cpu."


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
    """Return the device that `device=name` stands for. A GPU is returned only once it has worked.

    With "cpu", CUDA is not asked anything.
    """
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"There is no device={name}. The choices are: auto, cpu, cuda.")
    if name == "cpu":
        return torch.device("cpu")
    try:
        gpu = _working_gpu()
    except _UnusableGpu as fault:
        if name == "cuda":
            raise InputError(
                f"device=cuda, but PyTorch cannot use the GPU: {fault}. {GPU_REMEDY}"
            ) from None
        _announce_fallback(str(fault))
        return torch.device("cpu")
    if name == "cuda" and gpu is None:
        raise InputError("device=cuda, but PyTorch finds no GPU here. Use device=cpu.")
    return gpu or torch.device("cpu")


class _UnusableGpu(Exception):
    """There is a card, and PyTorch cannot compute on it. The message says why."""


def _working_gpu() -> torch.device | None:
    """Return the GPU once a small sum has run on it. Raise `_UnusableGpu` if there it fails."""
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
        # Cards are counted without starting their driver, so one that is too old still shows them.
        cards = torch.cuda.device_count()
    if not available:
        if not cards:
            return None
        reason = complaints[0].message if complaints else "its driver does not start"
        raise _UnusableGpu(_first_sentence(reason))
    try:
        torch.ones(2, device="cuda").sum().item()
    except Exception as error:  # PyTorch raises several unrelated classes here.
        raise _UnusableGpu(_first_sentence(error)) from None
    return torch.device("cuda", torch.cuda.current_device())


def _first_sentence(message: object) -> str:
    return str(message).strip().partition("\n")[0].partition(". ")[0].rstrip(".")


@cache
def _announce_fallback(fault: str) -> None:
    """Say it once, although each step of a command chooses the device again."""
    log.warning("Working on the CPU, as PyTorch cannot use the GPU: %s. %s", fault, GPU_REMEDY)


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
