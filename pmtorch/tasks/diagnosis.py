"""Which of a fit's parameters to look at closely."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.settings import Settings
from pmtorch.inference.diagnostics import elements
from pmtorch.tasks.runs.run import Run

USUAL_COUNT, MOST_COUNT = 36, 120


class DiagnoseOptions(Settings):
    parameters: str | list[str] | None


class Diagnosis(NamedTuple):
    summary: pd.DataFrame
    draws: dict[str, np.ndarray]  # [chain, draw], for each row of the summary
    notes: list[str]

    @property
    def markov(self) -> bool:
        return bool(self.summary["r_hat"].notna().any())


def diagnose(run: Run, options: DiagnoseOptions) -> Diagnosis:
    scalars = {
        name: values
        for name, values in elements(run.posterior).items()
        if name in run.summary.index and np.isfinite(values).all() and np.ptp(values) > 0
    }
    if not scalars:
        raise InputError(
            f"inference={run.metrics['inference']} gives estimates, and no draws to plot. "
            "Fit with inference=nuts or inference=laplace."
        )
    group = pd.Series({name: name.partition("[")[0] for name in scalars})
    names = _usual(group) if not options.parameters else _named(group, options.parameters)
    notes = []
    if not options.parameters and len(rest := group.drop(names).unique()):
        notes.append(f"Not drawn: {some(rest, 12)}. Ask for them as in parameters={rest[0]}.")
    draws = {name: scalars[name] for name in names}
    return Diagnosis(run.summary.loc[names], draws, notes)


def _usual(group: pd.Series) -> list[str]:
    """Whole groups, from the smallest up."""
    sizes = group.value_counts(sort=False).sort_values(kind="stable")
    kept = sizes.index[(sizes.cumsum() <= USUAL_COUNT) | (sizes == sizes.min())]
    return list(group.index[group.isin(kept)][:MOST_COUNT])


def _named(group: pd.Series, asked: str | list[str]) -> list[str]:
    asked = [asked] if isinstance(asked, str) else asked
    known = [*group.unique(), *group.index]
    for name in asked:
        if name not in known:
            raise InputError(f"The fit has no draws of {name}. {suggest(name, known)}")
    names = list(group.index[group.isin(asked) | group.index.isin(asked)])
    if len(names) > MOST_COUNT:
        raise InputError(
            f"That is {len(names):,} parameters, and a page draws up to {MOST_COUNT}. "
            f"Name single ones, as in 'parameters=[\"{names[0]}\"]'"
        )
    return names
