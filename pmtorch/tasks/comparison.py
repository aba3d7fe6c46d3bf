"""Ranking runs on the same readings by their leave-one-out densities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.criteria import standard_error

KEYS = ["station", "date"]


def compare(runs: Mapping[str, Run]) -> pd.DataFrame:
    """Best first. `difference` is in LOOIC from the best run.

    `difference_se` takes readings as independent; `difference_se_by_day` takes only days as
    independent, which is the safer where a whole network rises and falls together.
    """
    if len(runs) < 2:
        raise InputError("Name two different runs or more: runs=[A,B]")
    tables = {label: _pointwise(label, run) for label, run in runs.items()}
    first, *others = runs
    for label in others:
        _require_same(first, label, runs, tables)
    best = max(tables, key=lambda label: tables[label]["loo"].sum())
    rows, days = [], tables[best]["date"].dt.normalize()
    for label, run in runs.items():
        behind = tables[label]["loo"] - tables[best]["loo"]
        rows.append(
            {
                "run": label,
                "model": run.name,
                "looic": run.metrics["looic"],
                "difference": 2 * abs(behind.sum()),
                "difference_se": standard_error(behind),
                "difference_se_by_day": standard_error(behind.groupby(days).sum()),
                "waic": run.metrics.get("waic", np.nan),
                "healthy": run.metrics["healthy"],
            }
        )
    return pd.DataFrame(rows).sort_values("difference", ignore_index=True)


def _pointwise(label: str, run: Run) -> pd.DataFrame:
    if "pointwise" not in run.tables:
        raise InputError(
            f"{label} (model={run.name}) has no leave-one-out densities. Leave it out."
        )
    return run.tables["pointwise"].sort_values(KEYS, ignore_index=True)


def _require_same(a: str, b: str, runs: Mapping[str, Run], tables: dict[str, pd.DataFrame]) -> None:
    scores = [runs[label].metrics.get("scores", "readings") for label in (a, b)]
    if scores[0] != scores[1]:
        raise InputError(
            f"{a} scores {scores[0]} and {b} scores {scores[1]}, so they cannot be ranked. "
            "Fit both with the same model.transform."
        )
    if [runs[label].metrics["inference"] for label in (a, b)].count("mle") == 1:
        raise InputError(
            f"One of {a} and {b} was fitted by mle, whose leave-one-out densities take the "
            "covariance as known, and so look better than they are. Fit it with inference=laplace."
        )
    both = tables[a].merge(tables[b], "outer", KEYS)
    differing = ~np.isclose(both["observed_x"], both["observed_y"], rtol=1e-9)
    if differing.any():
        raise InputError(
            f"{a} and {b} were fitted to different readings ({len(tables[a]):,} and "
            f"{len(tables[b]):,}, of which {(~differing).sum():,} agree), so they cannot be "
            "ranked. Fit both with the same data settings."
        )
