"""From the `data` config group to a Network."""

import logging
from collections.abc import Mapping
from datetime import date
from importlib import import_module
from typing import Annotated, Any

from pydantic import BeforeValidator

from pmtorch.data.network import Network
from pmtorch.settings import Settings

log = logging.getLogger(__name__)

# As text first: pydantic would read the number 2018 as seconds since 1970.
Day = Annotated[date, BeforeValidator(lambda value: date.fromisoformat(str(value)[:10]))]


class DataOptions(Settings):
    """What every data set takes. `loader` names a module of `pmtorch.data.sets`."""

    name: str
    loader: str
    start: Day | None
    end: Day | None


def load_data(config: Mapping[str, Any]) -> Network:
    module = import_module(f"pmtorch.data.sets.{config['loader']}")
    options = module.Options.parse(config, "data")
    network: Network = module.load(options)
    if options.start or options.end:
        network = network.between(options.start, options.end)
    log.info("%r", network)
    for change in network.changes:
        log.info("  %s: %s", change.what, f"{change.number:,}")
    return network
