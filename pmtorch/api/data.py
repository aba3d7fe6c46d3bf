"""Networks: loaded, looked at and simulated."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pmtorch.api.calls import Choice, Out, configured, output, parts_of
from pmtorch.api.doubts import warn
from pmtorch.core.network import Network
from pmtorch.io import catalog
from pmtorch.models.sums.model import Model
from pmtorch.tasks import exploration, simulation, trust
from pmtorch.tasks.scoring.limits import LimitOptions


def load_data(name: str = "demo", **options: Any) -> Network:
    """Load a published network, a simulated one, or your own files.

    For example, `load_data("files", readings="pm10.csv", stations="stations.csv")` reads two
    tables. Every change that is made to the data is listed in the network's `changes`.

    Args:
        name: The name of a data set, such as "emilia", which is downloaded on first use. "demo" is
            simulated on the spot, and "files" reads your own tables.
        **options: The settings that the commands write as `data.KEY`, such as `start`, `end`,
            `layers` and `zones`. Each data set's file in conf/data lists its own. With "files", a
            table may be a path or a DataFrame.

    Returns:
        The network.

    Raises:
        InputError: A setting is unknown, or a file cannot be read without a guess.
    """
    return catalog.load_data(configured("train", {"data": {"name": name, **options}})["data"])


def explore(
    data: Network | Choice = "demo",
    *,
    limits: Mapping[str, Any] | str | Path | None = None,
    standards: str | Sequence[str] = "auto",
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
) -> dict[str, pd.DataFrame]:
    """Describe a network before any fit: its gaps, yearly figures and correlations.

    Args:
        data: A `Network`, the name of a data set, or a dict of its `name` and settings.
        limits: Changes or additions to the limit values in conf/limits.yaml, as a dict or the path
            of a YAML file.
        standards: The names of the standards to judge by, such as ["us_2024", "who_2021"]. "auto"
            chooses them by the network's country.
        out: A folder in which to write the cleaned data, the tables and report.html, as the command
            does. True makes a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.
        seed: The seed of all random numbers.
        device: It is accepted as by every command, but exploring runs on the processor.

    Returns:
        DataFrames by name, of which a network has those that its stations and days allow. "changes"
            lists what was done to the data. "coverage" has each station's readings and longest gap,
            "years" its recorded figures against the limits, and "by_zone" each zone's means. The
            others are "autocorrelation", "variogram_space", "variogram_direction", "variogram_time"
            and "variogram_spacetime".

    Raises:
        InputError: The data hold several pollutants.
    """
    config = configured("explore", locals())
    options = LimitOptions.parse({key: config[key] for key in LimitOptions.model_fields})
    from pmtorch.report import explore as explore_page
    from pmtorch.report import variograms

    with output(config, "explore") as folder:
        network = data if isinstance(data, Network) else catalog.load_data(config["data"])
        network.require_one_pollutant("Exploring")
        found, sampled = exploration.explore(network, options), variograms.tables(network)
        doubts = trust.of_data(network)
        if folder:
            explore_page.publish(found, sampled, doubts, folder)
    warn(doubts)
    return found.tables | sampled


def simulate(
    model: Model | Choice | Path = "m3",
    data: Network | Choice = "demo",
    *,
    prior: bool = False,
    stations: int | None = None,
    days: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    seed: int = 0,
    device: str = "auto",
    **unknown: Any,
) -> tuple[Network, pd.DataFrame]:
    """Draw readings from a model, and return them with the true parameters.

    Args:
        model: A model's name, a dict of its `name` and settings, a `Model`, or the path of a YAML
            file of one.
        data: The network whose stations, days, weather and gaps are copied. It is a `Network`, the
            name of a data set, or a dict of its `name` and settings.
        prior: Whether to draw the parameters from their priors. The space-time models otherwise
            take rough estimates from the readings of `data`.
        stations: The number of stations, if `data` is "demo".
        days: The number of days, if `data` is "demo".
        out: A folder in which to write readings.csv, stations.csv, truth.csv and report.html, as
            the command does. True makes a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.
        seed: The seed of all random numbers.
        device: Where to compute: "cpu", "cuda", or "auto", which takes a GPU if it works and the
            job is large enough to gain.
        **unknown: Any other keyword is refused, with the name of the nearest setting.

    Returns:
        The simulated network, and a table of the truth with the columns `parameter` and `value`.
    """
    config = configured("simulate", locals())
    parts = parts_of(model, config)
    with output(config, "simulate") as folder:
        network, truth = simulation.simulate(
            config, parts, data if isinstance(data, Network) else None
        )
        if folder:
            from pmtorch.report import simulation as page

            page.publish(network, truth, folder)
    return network, truth
