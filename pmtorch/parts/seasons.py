"""Harmonics of the year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

DAYS_A_YEAR = 365


def harmonics(days: pd.DatetimeIndex, cycles: Sequence[int]) -> np.ndarray:
    """sin kωt and cos kωt for each k in `cycles`, t the day of the year from 0: [days, 2n]."""
    angle = np.outer(2 * np.pi * (days.day_of_year - 1) / DAYS_A_YEAR, cycles)
    return np.stack([np.sin(angle), np.cos(angle)], -1).reshape(len(days), 2 * len(cycles))


def harmonic_names(cycles: Sequence[int]) -> list[str]:
    """a for a sine and b for a cosine, numbered in the order given."""
    return [f"{letter}{number}" for number in range(1, len(cycles) + 1) for letter in "ab"]
