"""A search for other modes, which chains that all start at one would never show."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.inference.mode import MOST_WHITENED, Frame, Mode, climb, find_mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel

# Starts come in opposite pairs, up to this far from the usual one in each unconstrained value.
REACH = 2.0
PAIRS = 3
# Beyond this much arithmetic in a density, there is one pair.
COSTLY_FLOPS = 3e8
ROUGH_GAIN = 0.01
# Two peaks are apart if the log density between them falls this far below the lower.
VALLEY = 3.0
STEPS_BETWEEN = 9
# A mode with less than this share of the highest one's mass does not matter.
LEAST_MASS = 0.02
REMEDY = (
    "The summary may describe only one of them. Tell them apart with a prior, such as a positive "
    "one for a value whose sign does not matter, or an ordered one for a mixture's parts."
)


def _starts(target: Target) -> Iterator[Tensor]:
    own = target.model.traits.own_sites
    is_moved = np.repeat([name in own for name in target.sites], target.sizes)
    random = np.random.default_rng(0)
    for _ in range(1 if target.model.traits.flops > COSTLY_FLOPS else PAIRS):
        step = torch.from_numpy(is_moved * random.uniform(-REACH, REACH, target.size))
        yield target.start + step
        yield target.start - step


def _are_apart(target: Target, first: Tensor, second: Tensor) -> bool:
    shares = torch.linspace(0, 1, STEPS_BETWEEN + 2, dtype=first.dtype)[:, None]
    heights = target.log_density(first.lerp(second, shares))
    return bool(heights.min() < heights[[0, -1]].min() - VALLEY)


def _peaks(target: Target) -> list[Tensor]:
    """Return the ends of searches from several starts, as far as valleys lie between them."""
    peaks: list[Tensor] = []
    for start in _starts(target):
        try:
            end = climb(target, Frame(start, None), Monitor(), ROUGH_GAIN)
        except InputError:  # the density is not finite there
            continue
        if all(_are_apart(target, end, peak) for peak in peaks):
            peaks.append(end)
    return peaks


def _log_mass(mode: Mode) -> float:
    return mode.log_density + float(mode.axes.slogdet()[1])


def one_mode(model: BoundModel) -> list[Check]:
    """Check a model whose own sites were written by the user, and so may have several modes."""
    target = Target(model)
    if target.size > MOST_WHITENED:
        return []
    peaks = _peaks(target)
    if len(peaks) < 2:
        return [Check("One mode", True, "searches from several starts found no other", REMEDY)]
    modes: list[Mode] = []
    for peak in peaks:
        mode = find_mode(target, Monitor(), peak)
        is_sound = all(check.passed for check in mode.checks)
        if is_sound and all(_are_apart(target, mode.point, other.point) for other in modes):
            modes.append(mode)
    modes.sort(key=_log_mass, reverse=True)
    rivals = [x for x in modes[1:] if _log_mass(x) > _log_mass(modes[0]) + np.log(LEAST_MASS)]
    # The engines start where the usual search ends, which may be a lesser mode.
    usual = find_mode(target, Monitor())
    if modes and all(check.passed for check in usual.checks):
        is_lesser = _log_mass(usual) + np.log(LEAST_MASS) < _log_mass(modes[0])
        if is_lesser and _are_apart(target, usual.point, modes[0].point):
            rivals.append(usual)
    if not rivals:
        return [Check("One mode", True, "searches from several starts found no rival", REMEDY)]
    return [Check("One mode", False, _difference(target, modes[0], rivals[0]), REMEDY)]


def _difference(target: Target, first: Mode, second: Mode) -> str:
    """Name the value in which two modes differ by the most sds."""
    furthest = int(((first.point - second.point) / first.axes.norm(dim=1)).abs().argmax())
    name = np.repeat(list(target.sites), target.sizes)[furthest]
    ends = target.constrain(torch.stack([first.point, second.point]))[name].reshape(2, -1)
    one, other = ends[:, (ends[0] - ends[1]).abs().argmax()].tolist()
    return f"the posterior has another, with {name} at {other:.3g} in place of {one:.3g}"
