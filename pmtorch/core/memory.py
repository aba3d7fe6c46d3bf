"""Refusing work that cannot fit in memory, before it starts."""

import os
from pathlib import Path

import torch

from pmtorch.core.errors import InputError

CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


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


def require_memory(needed: float, device: torch.device, task: str, remedy: str) -> None:
    if needed > (there := capacity(device)):
        raise InputError(
            f"{task} needs about {needed / 1e9:,.1f} GB, and the {device.type.upper()} has "
            f"{there / 1e9:,.1f} GB. {remedy}"
        )
