"""A function of small tensors, recorded once as a list of kernels and then only played back.

On a small model, most of a gradient's time goes to Python, Pyro and autograd deciding which kernels
to call, and they decide the same each time. A recording keeps the tensors of one call, so that
views stay valid and constants stay computed, and writes each remaining result over its old value.
That is what a CUDA graph does. It needs no particular device, and compiles nothing.
"""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pmtorch.inference.replay.playing import Detour, player, same
from pmtorch.inference.replay.recording import Unrecordable, mapped, record, tensors

log = logging.getLogger(__name__)

# It takes and gives tensors, or lists, tuples and dicts of them.
Function = Callable[..., Any]

# The call that is recorded. By then the calls have cost about what a recording does.
PATIENCE = 20
# A recording is trusted once it has matched the function at this many other inputs.
TRIALS = 2
# It is dropped once the function has taken another path this often, and in one call of five.
MOST_DETOURS = 10


class _Playback:
    def __init__(self, function: Function, inputs: tuple) -> None:
        self.inputs, steps, self.outputs = record(function, inputs)
        with torch.inference_mode(), np.errstate(all="ignore"):
            self.plays = [player(step) for step in steps]
        self.played = self.detours = 0

    def __call__(self, *inputs: Any) -> Any:
        with torch.inference_mode(), np.errstate(all="ignore"):
            for held, value in zip(tensors(self.inputs), tensors(inputs), strict=True):
                held.copy_(value)
            try:
                for play in self.plays:
                    play()
            except (RuntimeError, IndexError) as error:  # the function may have its own remedy
                raise Detour from error
        self.played += 1
        return mapped(Tensor.clone, self.outputs)


class Replayed:
    """`function`, with the same answers, from a recording wherever one holds.

    It must depend on its tensors alone. It may branch on their values: each such decision is
    checked in playing, and the function itself answers where one falls otherwise. Inputs of
    another shape get a new recording, if they keep that shape.
    """

    def __init__(self, function: Function) -> None:
        self.function, self.recordable, self.calls = function, True, 0
        self.playback: _Playback | None = None
        self.shapes: list[torch.Size] = []

    def __call__(self, *inputs: Any) -> Any:
        if (shapes := [x.shape for x in tensors(inputs)]) != self.shapes:
            self.shapes, self.playback, self.calls = shapes, None, 0
        self.calls += 1
        if self.calls == PATIENCE and self.recordable:
            try:
                with _same_random_numbers(inputs):
                    self.playback = _Playback(self.function, inputs)
            except (
                Unrecordable,
                Detour,
                RuntimeError,
                TypeError,
                ValueError,
                IndexError,
            ) as reason:
                self._drop(repr(reason))
        if playback := self.playback:
            try:
                return playback(*inputs) if playback.played >= TRIALS else self._tried(inputs)
            except Detour:
                playback.detours += 1
                if playback.detours > max(MOST_DETOURS, playback.played / 4):
                    self._drop("its path depends on its inputs")
        return self.function(*inputs)

    def _tried(self, inputs: tuple) -> Any:
        assert self.playback
        with _same_random_numbers(inputs):
            played = self.playback(*inputs)
        if not same(played, outputs := self.function(*inputs)):
            self._drop("the recording gives another answer")
        return outputs

    def _drop(self, reason: str) -> None:
        log.debug("%s is not replayed: %s", self.function, reason)
        self.playback, self.recordable = None, False


def _same_random_numbers(inputs: tuple) -> AbstractContextManager:
    """Those drawn within it come again after it."""
    return torch.random.fork_rng({x.device for x in tensors(inputs) if x.is_cuda})
