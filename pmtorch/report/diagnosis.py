"""The page of `pmtorch diagnose`. ArviZ's plots are slow to load and draw, so a fit's has none."""

from collections.abc import Iterator
from pathlib import Path

from pmtorch.report import posterior
from pmtorch.report.fit import checks_table, verdict
from pmtorch.report.page import Notice, Picture, Section, Table, write_page
from pmtorch.report.terminal import show_doubts, show_remarks, show_table
from pmtorch.tasks.diagnosis import Diagnosis
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table


def publish(run: Run, found: Diagnosis, folder: Path) -> None:
    table = found.summary.reset_index()
    write_table(table, folder / "summary.csv")
    title = f"The posterior of {run.name} on {run.network.title}"
    show_doubts(run.cautions)
    show_table(table.dropna(axis=1, how="all"))
    show_remarks(run.network, found.notes, run.cautions)
    write_page(folder, title, run.network, sections(run, found), run.cautions)


def sections(run: Run, found: Diagnosis) -> Iterator[Section]:
    yield Section("In brief", [verdict(run), checks_table(run), *map(Notice, found.notes)])
    caption = "Below each curve is the shortest interval that holds 95%."
    yield Section("Densities", [Picture("densities", posterior.densities(found.draws), caption)])
    if found.markov:
        caption = "A colour for each chain. They should overlap, and show no drift."
        yield Section("Traces", [Picture("traces", posterior.traces(found.draws), caption)])
        caption = "By lag. Draws that far apart are as good as independent, once it is near zero."
        figure = posterior.autocorrelations(found.draws)
        yield Section("Autocorrelations", [Picture("autocorrelations", figure, caption)])
    else:
        engine = run.metrics["inference"]
        yield Section("Chains", [f"inference={engine} has no chains, and so no traces to check."])
    yield Section("Parameters", [Table(found.summary.reset_index().dropna(axis=1, how="all"))])
