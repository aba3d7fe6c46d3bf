"""Refusing work that cannot fit in memory, before it starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from pmtorch.core.errors import InputError

CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
HOST = torch.device("cpu")


class TooLargeError(InputError):
    """The work is sound, and a machine with more memory could do it."""


def capacity(device: torch.device) -> float:
    """In bytes; infinite where the system does not say."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[1]
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return float("inf")
    limit = CONTAINER_LIMIT.read_text().strip() if CONTAINER_LIMIT.is_file() else ""
    return min(physical, int(limit)) if limit.isdigit() else physical


def free_memory(device: torch.device) -> float:
    """Return the bytes that this process could still fill on an accelerator."""
    if device.type != "cuda":
        return capacity(device)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def require_memory(needed: float, device: torch.device, task: str, remedy: str) -> None:
    if needed > (there := capacity(device)):
        raise TooLargeError(
            f"{task} needs about {needed / 1e9:,.1f} GB, and the {device.type.upper()} has "
            f"{there / 1e9:,.1f} GB. {remedy}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """Explain an allocation that the system refuses, where no estimate foresaw it."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # On the host, PyTorch raises a plain RuntimeError.
        refused = isinstance(error, MemoryError | torch.OutOfMemoryError)
        if not refused and "DefaultCPUAllocator" not in str(error):
            raise
        raise TooLargeError(
            "This needs more memory than the machine has. Ask for fewer draws, stations, days or "
            "cells, or for a smaller model."
        ) from error
