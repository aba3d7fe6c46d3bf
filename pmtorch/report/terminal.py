"""A result in a few lines, for the logger that the commands print."""

import logging
from collections.abc import Iterable, Sequence

import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.report.page import cells
from pmtorch.tasks.runs.run import Run

HEADLINE_METRICS = {
    "waic": "WAIC",
    "looic": "LOOIC",
    "log_likelihood": "log likelihood",
    "cv_crps": "CRPS at stations left out",
}


def say(text: str) -> None:
    logging.getLogger("pmtorch.results").info("\n%s", text)


def show_table(table: pd.DataFrame, rows: int = 30) -> None:
    text = pd.DataFrame(cells(table.head(rows)), columns=table.columns).to_string(index=False)
    if len(table) > rows:
        text += f"\n... and {counted(len(table) - rows, 'more row')}"
    say(text)


def show_doubts(doubts: Sequence[str]) -> None:
    """Say where an answer cannot be trusted. This comes before the answer."""
    if doubts:
        say("\n".join(f"WARNING: {doubt}" for doubt in doubts))


def show_remarks(network: Network, notes: Iterable[str] = (), doubts: Sequence[str] = ()) -> None:
    """End an answer with its notes, and point back to doubts that may have scrolled away."""
    lines = [f"Note: {note}" for note in notes]
    if network.simulated:
        lines.append("Note: The data are simulated.")
    if doubts:
        lines.append("Before you use this, read each WARNING above.")
    if lines:
        say("\n".join(lines))


def _is_long(axis: object) -> bool:
    """Say whether the terminal leaves a parameter along this axis to summary.csv."""
    return axis == "station" or str(axis).endswith("_basis")


def main_parameters(result: Run) -> pd.DataFrame:
    """Return the summary, but for the rows of each station and of other pollutants' terms."""
    summary = result.tables["summary"].dropna(axis=1, how="all")
    by_station = [name for name, x in result.posterior.items() if any(map(_is_long, x.dims))]
    names, others = summary["parameter"].str, tuple(f"beta[{x}: " for x in result.network.others)
    return summary[~names.split("[").str[0].isin(by_station) & ~names.startswith(others)]


def show_fit(result: Run) -> None:
    show_doubts(result.cautions)
    show_table(main_parameters(result), 60)
    metrics = result.metrics
    figures = [
        f"{label} {metrics[key]:,.1f}"
        for key, label in HEADLINE_METRICS.items()
        if metrics.get(key) is not None
    ]
    health = "healthy" if metrics["healthy"] else "NOT HEALTHY: do not rely on these numbers"
    if metrics["healthy"] and result.cautions:
        health = "passed its checks, with warnings"
    seconds = f"{metrics['inference_seconds']:.1f} s with {metrics['inference']}"
    say(f"{result.name}: {', '.join([*figures, seconds, health])}")
    show_remarks(result.network, metrics["notes"], result.cautions)
