"""The groups of stations that a validation leaves out in turn."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import torch

# The numbers of the stations in each class, by a name such as "type=traffic".
Classes = Mapping[str, np.ndarray]

# Random folds are drawn again at most this often, until no class is left out whole.
MOST_TRIES = 100


def station_classes(stations: pd.DataFrame, columns: Sequence[str]) -> Classes:
    """Return the classes that these columns make: each label, and both sides of a yes or no."""
    classes = {}
    for name, column in stations.filter(columns).items():
        if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
            continue
        for level in column.dropna().unique():
            classes[f"{name}={level}"] = np.flatnonzero(column.isin([level]))
    return classes


def lost_classes(folds: Sequence[np.ndarray], classes: Classes) -> list[str]:
    """Return the names of the classes that lie wholly within one fold."""
    return [
        name
        for name, members in classes.items()
        if any(np.isin(members, fold).all() for fold in folds)
    ]


def station_folds(km: np.ndarray, count: int, blocks: bool, classes: Classes) -> list[np.ndarray]:
    """Return the stations' numbers in each fold, as spatial blocks or else at random.

    Random folds keep a station of each class in the fit, if they can. Otherwise that class's
    coefficient would fall back on its prior, and a vague prior would ruin the scores.
    """
    if blocks:
        return _blocks(km, count)
    divisible = {name: members for name, members in classes.items() if len(members) > 1}
    best = _at_random(len(km), count)
    for _ in range(MOST_TRIES):
        if not lost_classes(best, divisible):
            break
        other = _at_random(len(km), count)
        best = min(best, other, key=lambda folds: len(lost_classes(folds, divisible)))
    return best


def _at_random(stations: int, count: int) -> list[np.ndarray]:
    order = torch.randperm(stations).numpy()
    return [np.sort(fold) for fold in np.array_split(order, count)]


def _blocks(km: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut the map across its longer side, again and again."""
    if count == 1:
        return [np.arange(len(km))]
    order = np.argsort(km[:, np.ptp(km, axis=0).argmax()], kind="stable")
    halves = np.split(order, [len(km) * (count // 2) // count])
    shares = zip(halves, (count // 2, count - count // 2), strict=True)
    return [half[fold] for half, share in shares for fold in _blocks(km[half], share)]
