"""Readings drawn from a model, as files that `data=files` reads."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import torch

from pmtorch.core.config import Config
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.inference.diagnostics import elements, labelled
from pmtorch.io.catalog import load_data
from pmtorch.models.families import Own, build_model
from pmtorch.tasks.predictive import station_days
from pmtorch.tasks.runs.device import choose_device
from pmtorch.tasks.runs.setting import Common, seeded
from pmtorch.tasks.runs.tables import write_table


def _layout(config: Config, given: Network | None) -> Network:
    sizes = {key: config[key] for key in ("stations", "days") if config[key] is not None}
    if sizes and config["data"].get("loader") != "demo":
        raise InputError(
            f"data={config['data']['name']} has its own stations and days. "
            "Leave out stations= and days=, or use data=demo."
        )
    return given or load_data(config["data"] | sizes)


def simulate(
    config: Config, parts: Own | None = None, given: Network | None = None
) -> tuple[Network, pd.DataFrame]:
    """Return new readings at the data's stations and days, and the true `parameter, value`.

    A network that is `given` takes the place of the config's data.
    """
    if not isinstance(config["prior"], bool):
        raise InputError(f"prior={config['prior']} is not valid. Give true or false.")
    common = Common.of(config)
    with seeded(common.seed), torch.no_grad():
        layout = _layout(config, given)
        layout.require_one_pollutant("A simulation")
        alike = replace(layout, reference=())  # a simulated sensor reads as a reference does
        model = build_model(alike, config["model"], choose_device(common.device), parts)
        network, truth = model.simulate(model.prior_values() if config["prior"] else None)
    one_draw = labelled({name: value[None, None] for name, value in truth.items()}, model.axes())
    values = [(name, value.item()) for name, value in elements(one_draw).items()]
    network = replace(
        network,
        name=f"drawn from {config['model']['name']}",
        credit="Simulated by pmtorch. These are not measurements.",
        simulated=True,
        changes=(),
        censored=None,
        holdout=None,
        later=None,
        reference=layout.reference,
    )
    return network, pd.DataFrame(values, columns=["parameter", "value"])


def write_network(network: Network, folder: Path) -> None:
    write_table(network.stations.reset_index(), folder / "stations.csv")
    if network.species is not None:
        rows = network.species.to_dataframe(["station", "date", "species"]).reset_index()
        write_table(rows.dropna(subset="value"), folder / "readings.csv")
        return
    column = network.pollutant.lower().replace(".", "")
    rows = station_days(network.readings).rename(columns={"observed": column})
    for name, table in network.weather.items():
        rows[name] = table.to_numpy().T.ravel()
    write_table(rows if network.dated else rows.drop(columns="date"), folder / "readings.csv")
