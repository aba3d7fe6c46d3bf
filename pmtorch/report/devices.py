"""The table and the page of a GPU beside the processor."""

from pathlib import Path

import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.report.page import Notice, Section, Table, write_page
from pmtorch.report.terminal import say, show_table
from pmtorch.tasks.devices import COLUMNS
from pmtorch.tasks.runs.tables import write_table

CAPTION = (
    "Each job was warmed up first. A difference is relative to the largest value, or in "
    "posterior sds where a job draws random numbers. gpu.csv has each job's tolerance."
)


def _verdict(table: pd.DataFrame) -> Notice:
    name, threads = table.iloc[0][["device", "cpu_threads"]]
    name = "The processor" if name == "cpu" else name
    if table["agrees"].all():
        processor = f"the processor ({counted(threads, 'thread')})"
        return Notice(f"{name} agrees with {processor} in every job.", "good")
    failed = table.dropna(subset="error").itertuples()
    errors = [f" The job {row.job} of {row.solver} failed: {row.error}" for row in failed]
    return Notice(
        f"WARNING: {name} does not give the processor's results. Fit with device=cpu, and send "
        f"us this table.{''.join(errors)}",
        "warning",
    )


def show_comparison(table: pd.DataFrame) -> None:
    show_table(table[COLUMNS], len(table))
    say(_verdict(table).text)


def publish(table: pd.DataFrame, network: Network, folder: Path) -> None:
    write_table(table, folder / "gpu.csv")
    size = f"{counted(len(network.stations), 'station')} and {counted(len(network.days), 'day')}"
    method = f"The jobs were timed on a simulated network of {size}."
    jobs = Section("Jobs", [_verdict(table), method, Table(table[COLUMNS], CAPTION, whole=True)])
    write_page(folder, "A GPU beside the processor", None, [jobs])
