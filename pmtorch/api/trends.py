"""Change over the years."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pmtorch.api.calls import Choice, Out, configured, output
from pmtorch.api.doubts import warn
from pmtorch.core.network import Network
from pmtorch.io import catalog
from pmtorch.report import trends as page
from pmtorch.tasks.trend import estimates


def trend(
    data: Network | Choice = "london",
    *,
    date: str | datetime.date | None = None,
    inside: Sequence[str] | None = None,
    weather: bool | Sequence[str] | None = None,
    limits: Mapping[str, Any] | str | Path | None = None,
    standards: str | Sequence[str] = "auto",
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
) -> estimates.Trends:
    """Estimate the change in percent a year, without the part that is due to the weather.

    Args:
        data: A `Network`, the name of a data set, or a dict of its `name` and settings. A named
            data set gives all its years, unless `start` or `end` is set.
        date: The day on which a measure began. The step at that day is then estimated too.
        inside: The stations to which that measure applies. Their step is then set against that of
            the others.
        weather: The names of the weather variables whose part is removed, or False for none. By
            default all are used, but for other pollutants and those that follow emissions.
        limits: Changes or additions to the limit values in conf/limits.yaml, as a dict or the path
            of a YAML file.
        standards: The names of the standards whose yearly limits are drawn, such as ["eu_2030"].
            "auto" chooses them by the network's country.
        out: A folder in which to write the tables and report.html, as the command does. True makes
            a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.
        seed: The seed of all random numbers.
        device: It is accepted as by every command, but a trend is fitted on the processor.

    Returns:
        The trend of the network, of each station and of any zones, with the monthly series.

    Raises:
        InputError: The record is too short, or the readings are hourly.
    """
    config = configured("trend", locals() | {"data": None if isinstance(data, Network) else data})
    options = estimates.Options.parse({key: config[key] for key in estimates.Options.model_fields})
    if isinstance(data, Network):
        config["data"] = {"name": data.name}
    with output(config, "trend") as folder:
        network = data if isinstance(data, Network) else catalog.load_data(config["data"])
        network.require_one_pollutant("A trend")
        found = estimates.estimate(network, options)
        if folder:
            page.publish(found, options, folder)
    warn(found.warnings)
    return found
