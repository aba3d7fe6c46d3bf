"""A model's priors as a table, with every default resolved."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.inference.diagnostics import QUANTILES, elements, labelled
from pmtorch.models.base import BoundModel
from pmtorch.parts.priors import in_words
from pmtorch.tasks.runs.setting import seeded

DRAWS = 20_000
MOST_NUMBERS = 2_000_000


@torch.no_grad()
def prior_table(model: BoundModel) -> pd.DataFrame:
    """Return a row for each parameter. Its quantiles are from draws, and are good to two digits."""
    with seeded(0):
        rows = [row for name, prior in model.priors().items() for row in _rows(model, name, prior)]
    return pd.DataFrame(rows, columns=["parameter", "prior", *QUANTILES])


def _rows(model: BoundModel, name: str, prior: Any) -> Iterator[tuple]:
    if isinstance(prior, str):
        yield name, prior, *[np.nan] * len(QUANTILES)
        return
    draws = _draws(prior)
    each = elements(labelled({name: draws[None]}, model.axes()))
    for number, (label, values) in enumerate(each.items()):
        quantiles = np.quantile(values, list(QUANTILES.values()))
        yield label, in_words(prior, number), *(float(f"{x:.3g}") for x in quantiles)


def _draws(prior: Any) -> Tensor:
    shape = prior.batch_shape + prior.event_shape
    try:
        return prior.sample((min(DRAWS, max(MOST_NUMBERS // max(shape.numel(), 1), 200)),))
    except NotImplementedError:  # an improper prior has no draws
        return torch.full((1, *shape), torch.nan)
