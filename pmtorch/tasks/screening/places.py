"""A station whose readings belong somewhere else than its coordinates say."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmtorch.core.coordinates import distances_km
from pmtorch.core.errors import some
from pmtorch.tasks.screening.findings import Finding, Panel
from pmtorch.tasks.screening.neighbours import CLIP_SDS, SLOW_DAYS, Comparison
from pmtorch.tasks.screening.robust import median, running_median, spread

PEERS, NEAR = 3, 5
FEWEST_DAYS = 40
# How many times further from perfect its neighbours' correlation is than its peers'.
MISMATCH = 1.7
MISMATCH_SDS = 4.0
# How many times worse it may match its peers than they match their own.
STRANGER = 2.0


def misplaced(panel: Panel, comparison: Comparison) -> Iterator[Finding]:
    """It follows a group of distant stations as one of them would, and better than its own.

    A mountain station follows distant mountains best too, but loosely, and they are no group.
    """
    if len(panel.values) < FEWEST_DAYS:  # which spares a wide snapshot its table of all pairs
        return
    km, names = panel.network.xyz, panel.network.stations.index
    correlation, shared = _correlations(comparison.own)
    mismatch = np.where(shared >= FEWEST_DAYS, (1 - correlation).clip(min=1e-3), np.nan)
    np.fill_diagonal(mismatch, np.nan)
    best = np.argsort(mismatch, axis=1)[:, :PEERS]
    usual = np.take_along_axis(mismatch, best, 1).mean(1)
    for station, peers in enumerate(best):
        known = np.flatnonzero(np.isfinite(mismatch[station]))
        if len(known) < PEERS + NEAR:
            continue
        distances = distances_km(km[[station]], km)[0]
        near = known[np.argsort(distances[known], kind="stable")[:NEAR]]
        near = near[np.argsort(mismatch[station, near])[:PEERS]]
        ratio = mismatch[station, near].mean() / usual[station]
        centre = np.median(km[peers], axis=0, keepdims=True)
        bearings = km[peers] - km[station]
        away = distances_km(centre, km[[station]]).item()
        if (
            np.log(ratio)
            > max(np.log(MISMATCH), MISMATCH_SDS / shared[station, peers].min() ** 0.5)
            and not np.isin(peers, near).any()
            and usual[station] < STRANGER * median(usual[peers])
            and away > distances_km(centre, km[peers]).mean()
            and (bearings @ bearings.T > 0).all()  # all to one side of it
        ):
            text = (
                f"It follows {some(names[peers])}, some {away:,.0f} km away (correlation "
                f"{1 - usual[station]:.2f}), better than its neighbours {some(names[near])} "
                f"({correlation[station, near].mean():.2f}). Check its coordinates."
            )
            last = len(panel.values) - 1
            yield Finding(station, "misplaced", 0, last, text, peers=tuple(peers))


def _correlations(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of changes within a month, for each pair of stations; and the days that each pair shares."""
    fast = logs - running_median(logs, SLOW_DAYS)
    reach = CLIP_SDS * spread(fast)
    present = np.isfinite(fast).astype(float)
    return pd.DataFrame(fast.clip(-reach, reach)).corr().to_numpy(), present.T @ present
