"""The trend of a kriging, chosen by the adjusted R² of least squares (Casarini 2022)."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts import Covariates, Trend
from pmtorch.parts.design import Design
from pmtorch.parts.formula import parse

ORDERS = (0, 1, 2)
MOST_TERMS = 12
# With fewer, a trend that fits by chance would win.
STATIONS_FOR_EACH_COEFFICIENT = 3


def ranked_trends(network: Network, response: np.ndarray, formula: str) -> pd.DataFrame:
    """Each order with each subset of the formula's terms, the best first.

    `response` has a value for each station of the one-day `network`.
    """
    terms = [str(term) for term in parse(formula).formula][1:]
    if len(terms) > MOST_TERMS:
        raise InputError(
            f"model.trend=auto tries every subset of up to {MOST_TERMS} covariates, and "
            f"model.covariates has {len(terms)}. Name fewer, or give model.trend an order."
        )
    parts = [*map(Trend, ORDERS), *map(Covariates, terms)]
    blocks = [Design([part], network).at_stations(network)[0] for part in parts]
    # The triangle has the same least squares as the columns, in far fewer rows.
    triangle = np.linalg.qr(np.column_stack([*blocks, response - response.mean()]), mode="r")
    *reduced, target = np.split(triangle, np.cumsum([block.shape[1] for block in blocks]), axis=1)
    surfaces, columns = (
        reduced[: len(ORDERS)],
        dict(zip(terms, reduced[len(ORDERS) :], strict=True)),
    )
    subsets = [subset for size in range(len(terms) + 1) for subset in combinations(terms, size)]
    count, rows = len(response), []
    for order, subset in product(ORDERS, subsets):
        design = np.hstack([surfaces[order], *(columns[term] for term in subset)])
        coefficients, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-6)
        if rank == design.shape[1] <= max(count // STATIONS_FOR_EACH_COEFFICIENT, 1):
            left = np.square(target - design @ coefficients).sum() / (np.square(target).sum() or 1)
            adjusted = 1 - left * (count - 1) / max(count - rank, 1)
            rows.append((order, " + ".join(subset), int(rank), 1 - left, adjusted))
    table = pd.DataFrame(rows, columns=["trend", "covariates", "coefficients", "r2", "adjusted_r2"])
    return table.sort_values("adjusted_r2", ascending=False, kind="stable", ignore_index=True)
