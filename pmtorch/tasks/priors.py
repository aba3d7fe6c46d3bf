"""A model's priors as a table, with every default resolved."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch

from pmtorch.inference.diagnostics import QUANTILES, elements, labelled
from pmtorch.models.base import BoundModel
from pmtorch.parts.priors import in_words, quantiles
from pmtorch.tasks.runs.setting import seeded


@torch.no_grad()
def prior_table(model: BoundModel) -> pd.DataFrame:
    """Return a row for each parameter."""
    with seeded(0):
        rows = [row for name, prior in model.priors().items() for row in _rows(model, name, prior)]
    return pd.DataFrame(rows, columns=["parameter", "prior", *QUANTILES])


def _rows(model: BoundModel, name: str, prior: Any) -> Iterator[tuple]:
    if isinstance(prior, str):
        yield name, prior, *[np.nan] * len(QUANTILES)
        return
    found = quantiles(prior, list(QUANTILES.values()))
    each = elements(labelled({name: found[None]}, model.axes()))
    for number, (label, values) in enumerate(each.items()):
        yield label, in_words(prior, number), *(float(f"{x:.3g}") for x in values[0])
