"""From the residents that a gazetteer lists to a country's, with everyone counted once."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.coordinates import geocentric

# A city's core is the disc that would hold its residents at this density a km².
CORE_DENSITY = 10_000
# A town has unlisted villages around it in step with its own size, up to this many residents.
LARGEST_MARKET_TOWN = 20_000


def apportioned(towns: pd.DataFrame, totals: dict[str, int]) -> pd.DataFrame:
    """Return the `towns`, the largest first, with `is_district` and the residents `counted` there.

    Those add up to each country's total. People whom the list lacks live in the countryside, so
    they go mostly to its small towns: one factor for all would give Mumbai 60 million.
    """
    own, is_district = _without_districts(towns)
    countries = towns["country"]
    listed = own.groupby(countries).transform("sum")
    total = countries.map(totals)
    total = total.where(total > 0, listed)
    villages = own.clip(upper=LARGEST_MARKET_TOWN) * ~is_district
    share = villages / villages.groupby(countries).transform("sum")
    filled_up = own + (total - listed) * share.fillna(own / listed)
    counted = filled_up.where(listed < total, own * total / listed).fillna(0)
    return towns.assign(counted=counted, is_district=is_district)


def _without_districts(towns: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
    """Return each town's residents less those of its districts, and which towns are districts.

    The list holds both a city and its boroughs, and does not say which is which. So a smaller place
    in a city's core is taken for a part of it.
    """
    xyz = geocentric(towns[["lon", "lat"]].to_numpy())
    own = towns["residents"].to_numpy(float, copy=True)
    countries = towns["country"].to_numpy()
    core_km = np.sqrt(own / (np.pi * CORE_DENSITY))
    tree = KDTree(xyz)
    crowded = np.flatnonzero(tree.query_ball_point(xyz, core_km, return_length=True) > 1)
    is_district = np.zeros(len(towns), bool)
    for city in crowded[::-1]:
        within = np.array(tree.query_ball_point(xyz[city], core_km[city]))
        districts = within[(within > city) & (countries[within] == countries[city])]
        is_district[districts] = True
        own[city] = max(own[city] - own[districts].sum(), 0)
    return pd.Series(own, towns.index), is_district
