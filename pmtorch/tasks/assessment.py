"""Where the yearly limits are broken: at stations with their gaps filled, and on a map."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
import xarray as xr
from pydantic import Field, NonNegativeInt
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.progress import track
from pmtorch.models.base import ReadingModel, Support
from pmtorch.tasks.grids import GridOptions, make_grid
from pmtorch.tasks.places import at_stations
from pmtorch.tasks.predictive import chunks
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.compliance import daily_limits, days_column, recorded, verdicts, yearly
from pmtorch.tasks.scoring.limits import Limits, Standard, pollutant_key

MAP_CELLS = 1500
NUMBERS_AT_ONCE = 4_000_000


class AssessOptions(GridOptions):
    limits: Limits
    draws: int = Field(ge=20)
    map: bool
    folds: NonNegativeInt


@dataclass
class Assessment:
    """`stations` and `cells` have a row for each place and year; `maps` has the cells on a grid."""

    stations: pd.DataFrame
    cells: pd.DataFrame | None
    maps: xr.Dataset | None
    standards: dict[str, Standard]
    notes: list[str]


def assess(run: Run, options: AssessOptions) -> Assessment:
    model = run.reading_model("An assessment")
    network = model.network
    standards = _standards(options.limits, network)
    limits, years = daily_limits(standards), _years(network)
    grid = make_grid(model, options, network.days, MAP_CELLS) if options.map else None
    groups = [at_stations(model, network.days).sites, *([grid.sites] if grid else [])]
    figures = _drawn(model, run.support, groups, limits, options.draws)

    names = {name: f"recorded_{name}" for name in ("mean", *map(days_column, limits))}
    stations = recorded(network.readings, limits).rename(columns=names).merge(years, on="year")
    stations = pd.concat([stations, verdicts(figures[0], standards)], axis=1)
    notes = [
        f"{row.year} is assessed on {row.days} days only, {row.first:%-d %B} to {row.last:%-d %B}. "
        "Its mean is not an annual mean, and its days above a limit can only grow."
        for row in years[~years["whole_year"]].itertuples()
    ]
    if grid is None:
        return Assessment(stations, None, None, standards, notes)
    table = verdicts(figures[1], standards)
    maps = grid.dataset(table, pd.Index(years["year"], name="year"), network)
    maps = maps.assign_coords(whole_year=("year", years["whole_year"].to_numpy(int)))
    cells = pd.concat([grid.coordinates.merge(years, how="cross"), table], axis=1)
    return Assessment(stations, cells, maps, standards, notes + grid.notes)


def _standards(limits: Limits, network: Network) -> dict[str, Standard]:
    key = pollutant_key(network.pollutant)
    if not limits.get(key):
        raise InputError(
            f"No limit values are known for {network.pollutant}. Give them like this: "
            f"'+limits.{key}.own={{label: Ours, daily: 50, days: 35, yearly: 40}}'"
        )
    return limits[key]


def _years(network: Network) -> pd.DataFrame:
    dates = network.days.to_series().groupby(network.days.year.to_numpy(int))
    years = dates.agg(first="min", last="max", days="count").rename_axis("year").reset_index()
    return years.assign(whole_year=years["first"].dt.is_year_start & years["last"].dt.is_year_end)


@torch.no_grad()
def _drawn(
    model: ReadingModel, support: Support, groups: list[Sites], limits: list[float], draws: int
) -> list[Tensor]:
    """Yearly figures [draws, places, years, figures] for each group. The first is the stations."""
    years = model.network.days.year.to_numpy()
    counts = np.diff(np.round(draws * support.weights.cpu().numpy().cumsum()), prepend=0).astype(
        int
    )
    parts = [chunks(sites, NUMBERS_AT_ONCE // counts.max()) for sites in groups]
    figures: list[list[Tensor]] = [[] for _ in groups]
    for values, count in track(list(zip(support.points(), counts, strict=True)), "Drawing years"):
        conditional = model.conditional(values)
        for number, group in enumerate(parts if count else ()):
            pieces = []
            for sites in group:
                readings = conditional.draws(sites, int(count))
                readings = model.transform.inverse(readings)
                if number == 0:
                    known = model.tensor(model.network.readings[sites.table.index])
                    readings = known.where(known.isfinite(), readings)
                pieces.append(yearly(readings, years, limits))
            figures[number].append(torch.cat(pieces, 1))
    return [torch.cat(group) for group in figures]
