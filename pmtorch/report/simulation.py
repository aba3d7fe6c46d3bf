"""The page of simulated readings."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pmtorch.core.network import Network
from pmtorch.report.page import Picture, Section, Table, write_page
from pmtorch.report.style import date_axis, panels
from pmtorch.report.terminal import say, show_remarks, show_table
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.simulation import write_network

STATIONS_DRAWN = 5


def publish(network: Network, truth: pd.DataFrame, folder: Path) -> None:
    write_network(network, folder)
    write_table(truth, folder / "truth.csv")
    write_page(folder, "Simulated readings", network, sections(network, truth))
    show_table(truth, 20)
    say(str(network))
    show_remarks(network)


def sections(network: Network, truth: pd.DataFrame) -> Iterator[Section]:
    figure, (axes,) = panels()
    axes.plot(network.readings.iloc[:, :STATIONS_DRAWN], ".-", lw=0.6, ms=1.5)
    axes.set_ylabel(f"{network.pollutant}, µg/m³")
    date_axis(axes)
    yield Section("Readings", [Picture("series", figure, "The first few stations.")])
    yield Section("True parameters", [Table(truth.head(200), "truth.csv has them all.")])
