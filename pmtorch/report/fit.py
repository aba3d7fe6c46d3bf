"""The page of a fit."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.config import Config
from pmtorch.core.network import Network
from pmtorch.inference.diagnostics import elements
from pmtorch.inference.monitor import Monitor
from pmtorch.models.clusters.model import Clusters
from pmtorch.models.pollutants.view import OnePollutant
from pmtorch.models.recipes.kriging import Kriging
from pmtorch.models.sources.model import Sources
from pmtorch.models.sums.bound import Sum
from pmtorch.report import clusters, kriging, pollutants, posterior, sources, sums
from pmtorch.report.page import Block, Facts, Notice, Picture, Section, Table, write_page
from pmtorch.report.readings import gap_filling
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.storage import save_run

# What each kind of model adds to the page.
OWN_SECTIONS: dict[type, Callable[[Run], Iterator[Section]]] = {
    Sum: sums.sections,
    OnePollutant: pollutants.sections,
    Kriging: kriging.sections,
    Clusters: clusters.sections,
    Sources: sources.sections,
}
MOST_TRACES = 6
MOST_HISTOGRAMS = 60


def publish(run: Run, folder: Path) -> None:
    """Everything that a run folder holds."""
    save_run(run, folder)
    write_page(folder, f"{run.name} fitted to {run.network.title}", run.network, _sections(run))
    monitor = Monitor(folder)
    for name, values in list(_scalars(run).items())[:MOST_HISTOGRAMS]:
        if np.isfinite(values).all():
            monitor.histogram(name, values.astype(float))
    for png in sorted((folder / "figures").glob("*.png")):
        monitor.picture(f"figures/{png.stem}", png)
    settings = {group: run.config[group] for group in ("model", "inference", "data", "seed")}
    numbers = {k: float(v) for k, v in run.metrics.items() if isinstance(v, int | float)}
    monitor.hparams(dict(_flattened(settings)), numbers)
    monitor.close()


def _flattened(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, int | float) else str(value)[:200]


def _scalars(run: Run) -> dict[str, np.ndarray]:
    return elements(run.posterior.drop_vars(run.model.traits.label_switching, errors="ignore"))


def _sections(run: Run) -> Iterator[Section]:
    yield Section("In brief", [_facts(run), *verdict(run), *map(Notice, run.metrics["notes"])])
    yield from next(OWN_SECTIONS[kind] for kind in type(run.model).__mro__ if kind in OWN_SECTIONS)(
        run
    )
    if "fitted" in run.tables and len(run.model.network.days) > 1:
        yield Section("Gaps filled", [gap_filling(run)])
    traces = [_traces(run)] if run.summary["r_hat"].notna().any() else []
    yield Section("Health of the fit", [checks_table(run), *traces])
    summary = run.tables["summary"].dropna(axis=1, how="all")
    yield Section("All parameters", [Table(summary, "As in summary.csv.")])
    yield changes_section(run.network)


def _facts(run: Run) -> Facts:
    metrics = run.metrics
    facts = {"readings": f"{metrics['n_observations']:,}", "stations": f"{metrics['n_stations']:,}"}
    for key, label in (("looic", "LOOIC"), ("waic", "WAIC")):
        if metrics.get(key) is not None:
            facts[f"{label}; lower is better"] = f"{metrics[key]:,.1f}"
    facts[f"to fit with {metrics['inference']}"] = f"{metrics['inference_seconds']:,.1f} s"
    return Facts(facts)


def verdict(run: Run) -> list[Block]:
    passed = Notice("The fit passed every health check.", "good")
    failed = Notice("This fit is not healthy. Do not rely on its numbers.", "warning")
    cautions = [Notice(text, "warning") for text in run.cautions]
    return [passed if run.metrics["healthy"] else failed, *cautions]


def checks_table(run: Run) -> Table:
    rows = [
        (c["name"], "passed" if c["passed"] else f"FAILED. {c['remedy']}", c["finding"])
        for c in run.metrics["checks"]
    ]
    table = pd.DataFrame(rows, columns=["check", "result", "finding"])
    return Table(table, f"model={run.name}, inference={run.metrics['inference']}.")


def changes_section(network: Network) -> Section:
    table = pd.DataFrame(network.changes, columns=["change", "count"])
    return Section("Changes made to the data", [Table(table)] if network.changes else [])


def _traces(run: Run) -> Picture:
    slowest = run.summary["ess"].nsmallest(MOST_TRACES).index
    scalars = _scalars(run)
    figure = posterior.traces({name: scalars[name] for name in slowest}, columns=2)
    caption = (
        "The parameters that mix slowest, a colour for each chain. The chains should overlap. "
        "pmtorch diagnose draws the others, with densities and autocorrelations."
    )
    return Picture("traces", figure, caption)
