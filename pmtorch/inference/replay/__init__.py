"""Record a function of small tensors once, and then play it back without Pyro or autograd.

Recording needs a private module of torch. No other part of pmtorch uses one, and the setting
`inference.replay=false` does without this one.
"""

from collections.abc import Callable
from typing import Any

import torch

from pmtorch.core.errors import InputError


def with_replay(function: Callable[..., Any], wanted: bool) -> Callable[..., Any]:
    """Return a function with the same answers, which come from a recording if that is wanted."""
    if not wanted:
        return function
    try:
        # Imported here, so that a torch without the private module stops no other fit.
        from pmtorch.inference.replay.replayed import Replayed
    except ImportError as error:
        raise InputError(
            f"torch {torch.__version__} lacks what pmtorch records a gradient with ({error}). "
            "Set inference.replay=false, which gives the same posterior more slowly."
        ) from error
    return Replayed(function)
