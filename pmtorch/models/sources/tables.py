"""The tables of a source apportionment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sources.samples import Samples

LEADING_SPECIES = 3
WHOLE_NETWORK = "all stations"


def intervals(draws: Tensor, axes: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A row for each element of [draws, *axes]."""
    flat = draws.flatten(1).cpu().numpy()
    table = _rows(axes).assign(mean=flat.mean(0))
    table[["q2.5", "q97.5"]] = np.quantile(flat, [0.025, 0.975], axis=0).T
    return table


def _rows(axes: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def tables(
    samples: Samples, stations: list[str], draws: Draws, g: Tensor
) -> dict[str, pd.DataFrame]:
    """From reported draws [draws, ...] and their contributions [draws, sources, stations, days]."""
    sources, sampled = range(1, g.shape[1] + 1), samples.present.any(-1)
    profile = draws["profile"]
    by_species = {"source": sources, "species": samples.species}
    of_species = draws["share"][..., None] * profile
    explained = intervals(of_species / of_species.sum(1, keepdim=True), by_species)
    explained = explained[["mean", "q2.5", "q97.5"]].add_prefix("explained_")
    profiles = intervals(profile, by_species).join(explained)
    profiles = profiles.rename(columns={"explained_mean": "explained"})

    by_day = {"station": stations, "date": samples.dates}
    contributions = intervals(g.movedim(1, -1), by_day | {"source": sources})
    contributions["sampled"] = np.repeat(sampled.flatten().cpu().numpy(), len(sources))

    at_stations = (g.abs() * sampled).sum(-1)
    totals = torch.cat([at_stations.sum(-1, keepdim=True), at_stations], -1).mT
    places = {"station": [WHOLE_NETWORK, *stations], "source": sources}
    shares = intervals(totals / totals.sum(-1, keepdim=True), places).dropna()

    mass = intervals(at_stations.sum(-1) / sampled.sum(), {"source": sources})
    leading = profiles.sort_values("explained", ascending=False).groupby("source")["species"]
    mass.insert(
        1, "leading_species", leading.agg(lambda s: ", ".join(s[:LEADING_SPECIES])).to_numpy()
    )
    mass["share"] = shares["mean"][: len(sources)]
    fitted = _fitted(samples, by_day, g, profile)
    return {
        "sources": mass,
        "profiles": profiles,
        "contributions": contributions,
        "series": intervals(draws["series"].mT, {"date": samples.dates, "source": sources}),
        "shares": shares,
        "fitted_species": fitted,
        "species": _agreement(fitted),
    }


def _fitted(
    samples: Samples, by_day: Mapping[str, Sequence[Any]], g: Tensor, profile: Tensor
) -> pd.DataFrame:
    """Each cell's level, gaps included. A censored cell is `observed` at its limit."""
    mean, square = g.new_zeros(2, *samples.shape)
    for one, h in zip(g, profile, strict=True):
        level = one.movedim(0, -1) @ h
        mean, square = mean + level / len(g), square + level.square() / len(g)
    measured, censored = samples.measured.value, samples.censored.value
    observed = (samples.grid(measured, censored) * samples.size).where(samples.present, torch.nan)
    columns = {
        "observed": observed,
        "censored": samples.grid(torch.zeros_like(measured), torch.ones_like(censored)).bool(),
        "mean": mean,
        "sd": (square - mean.square()).clamp(min=0).sqrt(),
    }
    rows = _rows({**by_day, "species": samples.species})
    return rows.assign(**{name: x.flatten().cpu().numpy() for name, x in columns.items()})


def _agreement(fitted: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, cells in fitted.dropna().groupby("species", sort=False):
        measured = cells[~cells["censored"]]
        error = measured["observed"] - measured["mean"]
        r2 = 1 - (error**2).mean() / measured["observed"].var(ddof=0)
        rows.append((name, len(cells), cells["censored"].mean(), (error**2).mean() ** 0.5, r2))
    return pd.DataFrame(rows, columns=["species", "n", "censored_share", "rmse", "r2"])
