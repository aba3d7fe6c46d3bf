"""Which device a job runs on."""

import logging
import warnings
from collections.abc import Callable
from functools import cache

import torch

from pmtorch.core.batches import is_accelerator
from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST

log = logging.getLogger(__name__)

GPU_REMEDY = "Update the NVIDIA driver, install a PyTorch built for this one, or use device=cpu."


def choose_device(name: str, gains: Callable[[], bool] | None = None) -> torch.device:
    """Return the device that `device=name` stands for. A GPU is returned only once it has worked.

    Where there is a card, "auto" asks whether the job `gains` from it, and says what it took.
    Without `gains` it takes the processor. CUDA is never started for a job on the processor.
    """
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"There is no device={name}. The choices are: auto, cpu, cuda.")
    if name == "cuda":
        return _required_gpu()
    if name == "cpu" or gains is None or not _has_card():
        return HOST
    if not gains():
        log.info("device=auto takes the CPU, which is the faster for a job of this size.")
        return HOST
    try:
        gpu = _working_gpu()
    except _UnusableGpu as fault:
        _announce_fallback(str(fault))
        return HOST
    log.info("device=auto takes the GPU, %s.", device_name(gpu))
    return gpu


def device_setting(device: torch.device) -> str:
    """Return the value of `device=` that names this device."""
    return "cuda" if is_accelerator(device) else "cpu"


def device_name(device: torch.device) -> str:
    """Return a card's name, as its maker gives it, or else the kind of device."""
    return torch.cuda.get_device_name(device) if device.type == "cuda" else device.type


def _required_gpu() -> torch.device:
    if not _has_card():
        raise InputError("device=cuda, but PyTorch finds no GPU here. Use device=cpu.")
    try:
        return _working_gpu()
    except _UnusableGpu as fault:
        raise InputError(
            f"device=cuda, but PyTorch cannot use the GPU: {fault}. {GPU_REMEDY}"
        ) from None


class _UnusableGpu(Exception):
    """There is a card, and PyTorch cannot compute on it. The message says why."""


def _has_card() -> bool:
    """Cards are counted without starting their driver, so one that is too old still shows them."""
    with warnings.catch_warnings(action="ignore"):
        return torch.cuda.device_count() > 0


def _working_gpu() -> torch.device:
    """Return the GPU once a small sum has run on it, or raise `_UnusableGpu`."""
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
    if not available:
        reason = complaints[0].message if complaints else "its driver does not start"
        raise _UnusableGpu(_first_sentence(reason))
    try:
        ones = torch.ones(2, device="cuda")
        ones.sum().item()
    except Exception as error:  # PyTorch raises several unrelated classes here.
        raise _UnusableGpu(_first_sentence(error)) from None
    return ones.device


def _first_sentence(message: object) -> str:
    return str(message).strip().partition("\n")[0].partition(". ")[0].rstrip(".")


@cache
def _announce_fallback(fault: str) -> None:
    """Say it once, although each step of a command chooses the device again."""
    log.warning("Working on the CPU, as PyTorch cannot use the GPU: %s. %s", fault, GPU_REMEDY)
