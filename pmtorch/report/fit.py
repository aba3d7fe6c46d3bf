"""The page of a fit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.config import Config
from pmtorch.core.network import Network
from pmtorch.inference.monitor import Monitor
from pmtorch.report.page import Facts, Notice, Section, Table, count_fact, write_page
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.storage import save_run

MOST_HISTOGRAMS = 60


def publish(run: Run, folder: Path) -> None:
    """Everything that a run folder holds."""
    save_run(run, folder)
    write_page(
        folder,
        f"{run.name} fitted to {run.network.title}",
        run.network,
        _sections(run),
        run.cautions,
    )
    monitor = Monitor(folder)
    for name, values in list(run.scalars.items())[:MOST_HISTOGRAMS]:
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


def _sections(run: Run) -> Iterator[Section]:
    yield Section("In brief", [facts_of(run), verdict(run), *map(Notice, run.metrics["notes"])])
    from pmtorch.report import fit_figures  # a fit is saved even without Matplotlib

    yield from fit_figures.sections(run)
    yield Section("Health of the fit", [checks_table(run), *fit_figures.traces(run)])
    summary = run.tables["summary"].dropna(axis=1, how="all")
    yield Section("All parameters", [Table(summary, "As in summary.csv.")])
    if "priors" in run.tables:
        caption = "As in priors.csv. Coefficients and variances are on the scale of the response."
        yield Section("Priors", [Table(run.tables["priors"], caption)])
    yield changes_section(run.network)


def facts_of(run: Run) -> Facts:
    metrics = run.metrics
    if "n_sensors" in metrics:
        facts = {"readings of references": f"{metrics['n_observations']:,}"}
        facts |= count_fact(metrics["n_stations"], "reference")
        facts |= count_fact(metrics["n_sensors"], "low-cost sensor")
    else:
        facts = count_fact(metrics["n_observations"], "reading")
        facts |= count_fact(metrics["n_stations"], "station")
    for key, label in (("looic", "LOOIC"), ("waic", "WAIC")):
        if metrics.get(key) is not None:
            facts[f"{label}; lower is better"] = f"{metrics[key]:,.1f}"
    facts[f"to fit with {metrics['inference']}"] = f"{metrics['inference_seconds']:,.1f} s"
    return Facts(facts)


def verdict(run: Run) -> Notice:
    """Sum up the health of a fit. Its warnings stand at the top of the page."""
    if not run.metrics["healthy"]:
        return Notice("This fit is not healthy. Do not rely on its numbers.", "warning")
    if run.cautions:
        return Notice("The fit passed its health checks, but read the warnings above.")
    return Notice("The fit passed every health check.", "good")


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
