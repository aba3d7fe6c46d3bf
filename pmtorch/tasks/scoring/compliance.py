"""From joint draws of a year's readings to annual means, days above limits, and their chances."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.tasks.scoring.limits import Standard

LEVELS = {"q2.5": 0.025, "q5": 0.05, "q50": 0.5, "q95": 0.95, "q97.5": 0.975}


def daily_limits(standards: dict[str, Standard]) -> list[float]:
    return list(dict.fromkeys(s.daily for s in standards.values() if s.daily))


def days_column(limit: float) -> str:
    return f"days_over_{limit:g}"


def recorded(readings: pd.DataFrame, limits: list[float]) -> pd.DataFrame:
    """A row for each station and calendar year. Gaps are not filled."""
    years = readings.index.year.astype(int).rename("year")
    columns = {"readings": readings.groupby(years).count(), "mean": readings.groupby(years).mean()}
    columns |= {days_column(limit): (readings > limit).groupby(years).sum() for limit in limits}
    return pd.DataFrame({name: column.unstack() for name, column in columns.items()}).reset_index()


def yearly(readings: Tensor, years: np.ndarray, limits: list[float]) -> Tensor:
    """[draws, places, years, 1 + limits]: the mean, then the days above each limit.

    readings [draws, days, places], in µg/m³; `years` gives each day's.
    """
    parts = readings.split(np.unique(years, return_counts=True)[1].tolist(), 1)
    figures = [torch.stack([x.mean(1), *((x > a).sum(1) for a in limits)], -1) for x in parts]
    return torch.stack(figures, 2)


def verdicts(figures: Tensor, standards: dict[str, Standard]) -> pd.DataFrame:
    """A row for each place and year, place by place, from what `yearly` gives."""
    draws = figures.flatten(1, 2).cpu().numpy()
    names = ["annual_mean", *map(days_column, daily_limits(standards))]
    by_name = dict(zip(names, np.moveaxis(draws, -1, 0), strict=True))
    columns = {}
    for name, values in by_name.items():
        columns[name] = values.mean(0)
        bounds = np.quantile(values, list(LEVELS.values()), axis=0, method="inverted_cdf")
        columns |= {f"{name}_{level}": bound for level, bound in zip(LEVELS, bounds, strict=True)}
    for key, standard in standards.items():
        broken = {}
        if standard.yearly:
            broken[f"p_{key}_mean"] = by_name["annual_mean"] > standard.yearly
        if standard.daily and standard.days is not None:
            broken[f"p_{key}_days"] = by_name[days_column(standard.daily)] > standard.days
        if broken:
            broken[f"p_{key}"] = np.any(list(broken.values()), axis=0)
        columns |= {name: values.mean(0) for name, values in broken.items()}
    return pd.DataFrame(columns)
