"""Look at a network before fitting: its gaps, seasons and exceedances.

Examples:
  pmtorch explore data=emilia
  pmtorch explore data=po_valley data.start=2014 data.end=2020
  pmtorch explore data=files data.readings=pm10.csv data.stations=stations.csv

The cleaned data are written beside the page, as readings.csv and stations.csv.
"""

from pmtorch.cli.output import output, show_remarks
from pmtorch.core.config import Config
from pmtorch.io.catalog import load_data
from pmtorch.report import explore as page
from pmtorch.report import variograms
from pmtorch.report.page import write_page
from pmtorch.tasks.exploration import ExploreOptions, explore
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.simulation import write_network


def run(config: Config) -> None:
    options = ExploreOptions.parse({"limits": config["limits"]})
    with output(config, "explore") as folder:
        network = load_data(config["data"])
        found, sampled = explore(network, options), variograms.tables(network)
        write_network(network, folder)
        for name, table in (found.tables | sampled).items():
            write_table(table, folder / f"{name}.csv")
        title = f"{network.pollutant} in {network.name}"
        write_page(folder, title, network, page.sections(found, sampled))
        print("", *page.headlines(found), sep="\n")
        show_remarks(network)
