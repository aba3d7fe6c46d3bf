"""One daily layer from the files of a series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.layers import Layer
from pmtorch.core.network import Network

# The share of a day's steps that a daily mean needs.
COVERAGE = 0.75


def joined(parts: list[tuple[Layer, pd.DatetimeIndex | None]], network: Network, key: str) -> Layer:
    """Daily means from the sums of all files, as a day may be split between two."""
    first = parts[0][0]
    if len(parts) == 1 and first.days is None:
        return first
    alike = all(np.array_equal(p.x, first.x) and np.array_equal(p.y, first.y) for p, _ in parts)
    if not alike or any(times is None for _, times in parts):
        raise InputError(f"{key}: several files must have dates, and one grid. Merge them first.")
    times = pd.DatetimeIndex(np.concatenate([times for _, times in parts])).sort_values()
    if times.has_duplicates:
        raise InputError(f"{key} has {times[times.duplicated()][0]} twice. Give each time once.")
    gaps, day = times.to_series().diff(), pd.Timedelta(days=1)
    if gaps.min() >= 28 * day:
        raise InputError(f"{key} is by month or year. Give it by day or hour, or as one grid.")
    days = pd.DatetimeIndex(np.unique(np.concatenate([p.days for p, _ in parts]))).as_unit("ns")
    if not days.normalize().isin(network.with_later().days.normalize()).any():
        raise InputError(
            f"{key} runs from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, and the readings from "
            f"{network.days[0]:%Y-%m-%d} to {network.days[-1]:%Y-%m-%d}. Give it for their days."
        )
    sums = first.values
    if len(parts) > 1:
        sums = np.zeros((len(days), *sums.shape[1:]), "f4")
        for part, _ in parts:
            sums[days.get_indexer(part.days)] += part.values
    length = network.clock.length if days.hour.any() else day
    needed = max(1, COVERAGE * (length // gaps.median()))
    means = sums[:, 0] / np.where(sums[:, 1] >= needed, sums[:, 1], np.float32("nan"))
    known = np.isfinite(means).any(axis=(1, 2))
    if not known.any():
        raise InputError(f"{key} has no day with values for {COVERAGE:.0%} of it. Give whole days.")
    source = first.source + " and others" * (len(parts) > 1)
    return replace(first, values=means[known], days=days[known], source=source)
