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
    """Find readings and stations that look faulty beside their neighbours.

    Nothing is removed from the data.

    Args:
        data: A `Network`, the name of a data set, or a dict of its `name` and settings.
        pictures: The most findings to draw in the report, the grave ones first.
        out: A folder in which to write findings.csv and report.html, as the command does. True
            makes a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.
        seed: It is accepted as by every command, but screening draws no random numbers.
        device: It is accepted as by every command, but screening runs on the processor.

    Returns:
        A table with a row for each finding. Its columns are `station`, `kind`, `start`, `end`, the
            `evidence`, whether it is `grave`, the number of `readings`, and the `setting` that
            would leave them out. `attrs["exclude"]` is the `exclude` of `load_data` that would
            leave out all of them, and `attrs["notes"]` says what could not be tested.

    Raises:
        InputError: The data hold several pollutants.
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
