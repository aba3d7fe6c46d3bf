"""The summary of a posterior, and the checks on its chains."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.inference.posterior import Check, Posterior
from pmtorch.models.base import Axes, Draws

QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
MOST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
SAMPLE_LONGER = "Sample longer: raise inference.draws and inference.warmup."


def labelled(draws: Draws, axes: Axes) -> xr.Dataset:
    """Return the draws in ArviZ's layout."""
    arrays = {}
    for name, values in draws.items():
        sizes = enumerate(values.shape[2:])
        own = axes.get(name) or {f"{name}_dim_{i}": range(1, n + 1) for i, n in sizes}
        labels = {"chain": range(values.shape[0]), "draw": range(values.shape[1]), **own}
        coords = {axis: np.asarray(ticks) for axis, ticks in labels.items()}
        arrays[name] = xr.DataArray(values.detach().cpu().numpy(), coords, list(coords))
    return xr.Dataset(arrays)


def elements(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each scalar's draws [chain, draw], under a name such as beta[altitude]."""
    scalars = {}
    for name, array in draws.data_vars.items():
        labels = product(*(array[axis].to_numpy().tolist() for axis in array.dims[2:]))
        columns = np.moveaxis(array.to_numpy().reshape(*array.shape[:2], -1), -1, 0)
        for label, column in zip(labels, columns, strict=True):
            scalars[f"{name}[{','.join(map(str, label))}]" if label else str(name)] = column
    return scalars


def summarise(draws: xr.Dataset, posterior: Posterior) -> pd.DataFrame:
    scalars = elements(draws)
    values = np.stack(list(scalars.values())).astype(float)
    flat = values.reshape(len(values), -1)
    table = pd.DataFrame({"parameter": list(scalars), "mean": flat.mean(1)})
    table["sd"] = flat.std(1, ddof=1) if flat.shape[1] > 1 else np.nan
    table[list(QUANTILES)] = np.quantile(flat, list(QUANTILES.values()), axis=1).T
    if posterior.errors:
        errors = [posterior.errors[str(name)].reshape(3, -1).cpu().numpy() for name in draws]
        table[["sd", "q2.5", "q97.5"]] = np.hstack(errors).T
    table["ess"], table["r_hat"] = posterior.effective_draws, np.nan
    if posterior.markov:
        from arviz_stats.base import array_stats

        moving = np.ptp(flat, axis=1) > 0
        # One chain is compared with itself, half against half.
        half = values.shape[2] // 2
        chains = values if values.shape[1] > 1 else flat[:, : 2 * half].reshape(-1, 2, half)
        if moving.any():
            with np.errstate(all="ignore"):
                table.loc[moving, "ess"] = array_stats.ess(values[moving], method="bulk")
                table.loc[moving, "r_hat"] = array_stats.rhat(chains[moving])
    return table


def chain_checks(summary: pd.DataFrame) -> list[Check]:
    table = summary.set_index("parameter")
    r_hat, ess = table["r_hat"].dropna(), table["ess"].dropna()
    if r_hat.empty or ess.empty:
        return [Check("R-hat", False, "the chains are too short, or did not move", SAMPLE_LONGER)]
    worst = f"{r_hat.max():.3f} for {r_hat.idxmax()}; at most {MOST_R_HAT} is sound"
    least = f"{ess.min():,.0f} for {ess.idxmin()}; at least {FEWEST_EFFECTIVE} is sound"
    return [
        Check("R-hat", bool(r_hat.max() <= MOST_R_HAT), worst, SAMPLE_LONGER),
        Check("ESS", bool(ess.min() >= FEWEST_EFFECTIVE), least, SAMPLE_LONGER),
    ]
