"""Draw readings from a model, with the true parameters beside them.

Examples:
  pmtorch simulate model=m3 stations=20 days=730 out=simulated
  pmtorch simulate model=spde data=emilia
  pmtorch train data=files data.readings=simulated/readings.csv data.stations=simulated/stations.csv
"""

from collections.abc import Iterator

import pandas as pd

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config
from pmtorch.core.network import Network
from pmtorch.report.page import Picture, Section, Table, write_page
from pmtorch.report.style import date_axis, panels
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.simulation import simulate, write_network

STATIONS_DRAWN = 5


def run(config: Config) -> None:
    with output(config, "simulate") as folder:
        network, truth = simulate(config)
        write_network(network, folder)
        write_table(truth, folder / "truth.csv")
        write_page(folder, "Simulated readings", network, _sections(network, truth))
        show_table(truth, 20)
        print(f"\n{network}")
        show_remarks(network)


def _sections(network: Network, truth: pd.DataFrame) -> Iterator[Section]:
    figure, (axes,) = panels()
    axes.plot(network.readings.iloc[:, :STATIONS_DRAWN], ".-", lw=0.6, ms=1.5)
    axes.set_ylabel(f"{network.pollutant}, µg/m³")
    date_axis(axes)
    yield Section("Readings", [Picture("series", figure, "The first few stations.")])
    yield Section("True parameters", [Table(truth.head(200), "truth.csv has them all.")])
