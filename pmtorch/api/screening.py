"""Looking for faulty readings."""

import pandas as pd

from pmtorch.api.calls import Choice, Out, configured, output
from pmtorch.core.network import Network
from pmtorch.io import catalog
from pmtorch.report import screening as page
from pmtorch.tasks.screening import search


def screen(
    data: Network | Choice = "demo",
    *,
    pictures: int = 100,
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
) -> pd.DataFrame:
    """Readings and stations that look faulty beside their neighbours, a row for each finding.

    Nothing is removed. `attrs["exclude"]` is the `exclude` of `load_data` that would leave all of
    them out, and `attrs["notes"]` says what could not be tested.

    data: a network, a data set's name, or a dict of `name` and settings.
    pictures: the most findings to draw in the report, the grave ones first.
    out, overwrite: a folder for findings.csv and report.html, and whether it may be replaced.
    seed, device: as for every command. Screening draws no random numbers, and runs on the CPU.
    """
    config = configured("screen", locals() | {"data": None if isinstance(data, Network) else data})
    options = page.Options.parse({"pictures": config["pictures"]})
    if isinstance(data, Network):
        config["data"] = {"name": data.name}
    with output(config, "screen") as folder:
        network = data if isinstance(data, Network) else catalog.load_data(config["data"])
        network.require_one_pollutant("Screening")
        found = search.screen(network)
        if folder:
            page.publish(found, options, folder)
    found.table.attrs = {"exclude": found.exclude, "notes": found.notes}
    return found.table
