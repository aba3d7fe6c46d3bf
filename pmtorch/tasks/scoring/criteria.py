"""WAIC and leave-one-out densities.

Whatever a model fits, they are reported as densities of the standardised log of the readings,
so that any two runs on the same readings are on one scale.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.inference.pareto import RELIABLE_K, smooth
from pmtorch.parts.transforms import Transform
from pmtorch.solvers.mixture import Mixture

# A reading whose absence hands one support point this much more of the weight is too influential.
MOST_WEIGHT_GAINED = 0.25


def from_draws(blocks: Iterable[Tensor]) -> dict[str, np.ndarray]:
    """Pointwise WAIC and PSIS-LOO, from blocks [draws, n] of log likelihoods."""
    parts = []
    for block in blocks:
        likelihood = block.T.contiguous()
        fit = likelihood.logsumexp(1) - math.log(len(block))
        log_weights, shape = smooth(-likelihood)
        loo = (log_weights + likelihood).logsumexp(1)
        parts.append(torch.stack([loo, fit - likelihood.var(1), shape]))
    loos, waic, k = torch.cat(parts, 1).cpu().numpy()
    return {"loo": loos, "waic": waic, "pareto_k": k, "influential": k > RELIABLE_K}


def without_each(left_out: Mixture, observed: Tensor) -> Mixture:
    """Take each reading out of the weights on the hyperparameters too.

    The components are exact given the rest, and p(θ | rest) ∝ p(θ | all) / p(y | rest, θ).
    """
    log_weights = left_out.weights.log() - left_out.log_densities(observed)
    return left_out._replace(weights=log_weights.softmax(0))


def on_common_scale(table: pd.DataFrame, transform: Transform) -> pd.DataFrame:
    """Readings that have no log stay on their own scale."""
    if (table["observed"] <= 0).any():
        return table
    logs = np.log(table["observed"])
    jacobian = transform.log_jacobian(torch.tensor(table["observed"].to_numpy())).numpy()
    # A censored reading has a chance, which no change of scale alters.
    shift = (np.log(logs.std()) + logs + jacobian) * (1 - table.get("censored", 0))
    return table.assign(**{name: table[name] + shift for name in ("loo", "waic") if name in table})


def totals(pointwise: pd.DataFrame) -> dict[str, float]:
    """On the deviance scale, where lower is better."""
    metrics = {}
    for name, column in (("waic", "waic"), ("looic", "loo")):
        if column in pointwise:
            metrics[name] = float(-2 * pointwise[column].sum())
            metrics[f"{name}_se"] = standard_error(pointwise[column])
    return metrics | {"loo_unreliable": int(pointwise["influential"].sum())}


def standard_error(terms: pd.Series) -> float:
    """Of −2 times the sum of independent terms."""
    return float(2 * math.sqrt(len(terms)) * terms.std())
