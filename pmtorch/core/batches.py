"""How much work is done at once. This is the one place that sizes batches.

A processor is fastest on pieces that stay near its cache, so its batches have fixed sizes, and a
seed gives the same draws on every machine. An accelerator is fastest on few, large pieces, so its
batches are a share of its free memory.
"""

import math
from enum import Enum
from functools import cache

import torch

from pmtorch.core.memory import HOST, free_memory

BYTES_PER_NUMBER = 8


class Room(Enum):
    """What a batch must fit in, as numbers on a processor and a share of an accelerator's memory.

    The shares are small, since work on a batch makes many temporary tensors of its size.
    """

    CACHE = (400_000, 1 / 128)  # for work that passes over the same numbers many times
    WORK = (4_000_000, 1 / 64)  # for the usual batch
    TABLE = (30_000_000, 1 / 32)  # for one of a few tables that are held together
    STORE = (200_000_000, 1 / 4)  # for all that is kept to spare working it out again

    def numbers(self, device: torch.device) -> int:
        """Return how many numbers this room holds on `device`."""
        on_processor, share = self.value
        if not is_accelerator(device):
            return on_processor
        return int(share * _usable_bytes(device) / BYTES_PER_NUMBER)


def is_accelerator(device: torch.device) -> bool:
    """Return whether each operation on `device` is launched from the host, at a fixed cost."""
    return device.type != HOST.type


def batch_size(numbers_each: float, device: torch.device, room: Room = Room.WORK) -> int:
    """Return how many items of `numbers_each` numbers make one batch. It is at least one."""
    return max(1, int(room.numbers(device) // max(numbers_each, 1)))


def batches(
    count: int, numbers_each: float, device: torch.device, room: Room = Room.WORK
) -> list[slice]:
    """Return the spans that take `count` items in batches, in their order."""
    step = batch_size(numbers_each, device, room)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


@cache
def _usable_bytes(device: torch.device) -> int:
    """Return the memory that was free at the first question, rounded down to a power of two.

    Random numbers are drawn batch by batch, so sizes that followed every change in the free
    memory would change the draws of a seed.
    """
    return 2 ** int(math.log2(max(free_memory(device), 1)))
