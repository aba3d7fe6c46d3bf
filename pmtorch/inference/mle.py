"""Maximum likelihood or REML, for models that offer a likelihood to climb. Priors play no part."""

from itertools import count
from typing import Literal, NamedTuple, cast

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.progress import track
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.models.base import BoundModel
from pmtorch.models.protocols import Profile, Profiled

# Beside the model's own guess, this many of the best other starts are climbed from.
RIVAL_STARTS = 2
MOST_STEPS = 200
# A maximum is doubted if a step this long along an axis still gains this much.
PROBE_STEP = 0.01
MOST_LEFT = 1e-3


class Options(EngineOptions):
    method: Literal["ml", "reml"]


class _Peak(NamedTuple):
    height: float
    point: Tensor


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    """The candidate of least AIC, as a single draw."""
    candidates = cast(Profiled, model).likelihoods(options.method == "reml")
    peaks = [
        _maximise(candidate, monitor, f"mle/log_likelihood_{number}")
        for number, candidate in enumerate(track(candidates, "Maximising the likelihood"), 1)
    ]
    estimates = [c.estimates(peak.point) for c, peak in zip(candidates, peaks, strict=True)]
    table = pd.DataFrame([{k: float(x) for k, x in e.items() if not x.ndim} for e in estimates])
    table["log_likelihood"] = [peak.height for peak in peaks]
    table["aic"] = [2 * c.n_parameters for c in candidates] - 2 * table["log_likelihood"]
    best = int(table["aic"].argmin())
    chosen, peak = candidates[best], peaks[best]
    draws = {name: value[None, None] for name, value in estimates[best].items()}
    monitor.parameters(estimates[best], 0)
    return Posterior(
        draws,
        thinned(draws),
        [_check(chosen, peak)],
        metrics={"log_likelihood": peak.height, "aic": float(table["aic"].min())},
        errors=chosen.errors(peak.point),
        tables={"candidates": table} if len(table) > 1 else {},
    )


@torch.no_grad()
def _heights(likelihood: Profile, points: np.ndarray) -> np.ndarray:
    heights = [float(likelihood(point)) for point in torch.from_numpy(points)]
    return np.nan_to_num(heights, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def _maximise(likelihood: Profile, monitor: Monitor, tag: str) -> _Peak:
    heights = _heights(likelihood, likelihood.starts)
    picks = [0, *(1 + np.argsort(-heights[1:], kind="stable")[:RIVAL_STARTS])]
    sound = [pick for pick in picks if np.isfinite(heights[pick])]
    if not sound:
        raise InputError(
            "The likelihood is not finite at any starting value. Check the readings, and any "
            "parameter that is held fixed."
        )
    calls = count()

    def descent(at: np.ndarray, wall: float) -> tuple[float, np.ndarray]:
        point = torch.tensor(at, requires_grad=True)
        with torch.enable_grad():
            height = likelihood(point)
            (slope,) = torch.autograd.grad(height, point)
        if not (height.isfinite() and slope.isfinite().all()):
            # Finite, so that the line search backs away from a failure.
            return wall, np.zeros_like(at)
        monitor.scalars({tag: height.item()}, next(calls))
        return -height.item(), -slope.numpy()

    def climb(pick: int) -> _Peak:
        found = minimize(
            descent,
            likelihood.starts[pick],
            args=(1 - heights[pick],),
            method="L-BFGS-B",
            jac=True,
            bounds=likelihood.bounds,
            options={"maxiter": MOST_STEPS, "ftol": 1e-13, "gtol": 1e-6},
        )
        return _Peak(-float(found.fun), torch.tensor(found.x))

    if (likelihood.bounds[:, 0] == likelihood.bounds[:, 1]).all():
        return _Peak(float(heights[0]), torch.tensor(likelihood.starts[0]))
    return max(map(climb, sound), key=lambda peak: peak.height)


def _check(likelihood: Profile, peak: _Peak) -> Check:
    steps = PROBE_STEP * np.eye(len(peak.point))
    probes = (peak.point.numpy() + np.vstack([steps, -steps])).clip(*likelihood.bounds.T)
    left = max(0.0, _heights(likelihood, probes).max() - peak.height)
    remedy = "The search stopped short. Simplify the model, or hold a parameter fixed."
    return Check("Maximum", bool(left < MOST_LEFT), f"a step aside gains {left:.1g}", remedy)
