"""The stations whose own verdict is the opposite of their cell's."""

import numpy as np
import pandas as pd

from pmtorch.tasks.grids import Grid

SURE = 0.95
COLUMNS = ["station", "year", "standard", "p_station", "p_cell", "station_mean", "cell_mean"]


def contradicted(
    stations: pd.DataFrame, cells: pd.DataFrame, standards: list[str], grid: Grid, kind: str
) -> pd.DataFrame:
    """Return a row for each station, year and standard on which station and cell surely differ.

    Both tables go place by place, then by year. Only stations of the cells' type, `kind`, count:
    a map of the background does not claim to show a kerbside.
    """
    network = grid.network
    number = network.stations.index.get_indexer(stations["station"])
    cell = grid.cell_of(network.km)[number]
    types = network.stations.get("type", pd.Series(kind, network.stations.index))
    comparable = (cell >= 0) & (types.fillna(kind).to_numpy()[number] == kind)
    year, years = pd.factorize(stations["year"], sort=True)
    own = stations[comparable]
    around = cells.iloc[(cell * len(years) + year)[comparable]].set_axis(own.index)

    found = []
    for key in standards:
        pairs = own[["station", "year"]].assign(
            standard=key,
            p_station=own[f"p_{key}"],
            p_cell=around[f"p_{key}"],
            station_mean=own["annual_mean"],
            cell_mean=around["annual_mean"],
        )
        chances = pairs[["p_station", "p_cell"]].to_numpy()
        found.append(
            pairs[(np.max(chances, axis=1) >= SURE) & (np.min(chances, axis=1) < 1 - SURE)]
        )
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=COLUMNS)
