"""The setting data.exclude: whole stations, or some of a station's days, left out of any data."""

import logging
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.core.config import quoted
from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network
from pmtorch.core.settings import Settings, within_years
from pmtorch.io.places.registry import match
from pmtorch.io.text.rules import Texts

log = logging.getLogger(__name__)

PERIOD = re.compile(r"(.+)@(\d{4}-[\d-]*)(?:\.\.(.*))?", re.DOTALL)
FORMS = "Write STATION, STATION@2018-03-01 or STATION@2018-03-01..2018-04-15."


class Exclusion(NamedTuple):
    """A station from `first` to `last`, both included; with no dates, the whole of it."""

    station: str
    first: date | None = None
    last: date | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (parts := PERIOD.fullmatch(text)):
            return cls(text)
        try:
            first = within_years(date.fromisoformat(parts[2]))
            last = first if parts[3] is None else within_years(date.fromisoformat(parts[3]))
        except ValueError:
            raise InputError(
                f"data.exclude has {text}, whose dates are not valid. {FORMS}"
            ) from None
        if last < first:
            raise InputError(f"data.exclude has {text}, which ends before it starts. {FORMS}")
        return cls(parts[1], first, last)

    def __str__(self) -> str:
        until = f"..{self.last}" * (self.last != self.first)
        return f"{self.station}@{self.first}{until}" if self.first else self.station

    def in_words(self) -> str:
        when = (
            f"on {self.first}" if self.last == self.first else f"from {self.first} to {self.last}"
        )
        return f"{self.station} {when}" if self.first else self.station


class Excluded(Settings):
    exclude: Texts


def divided(config: Mapping[str, Any], by_reader: bool) -> tuple[dict[str, Any], list[Exclusion]]:
    """The `data` group for the loader, and the exclusions to apply afterwards.

    A reader of files drops whole stations itself, since they may be what it cannot read.
    """
    rest = dict(config)
    texts = Excluded.parse({"exclude": rest.pop("exclude", None)}, "data").exclude
    exclusions = list(map(Exclusion.parse, texts))
    if not by_reader:
        return rest, exclusions
    whole = [exclusion.station for exclusion in exclusions if exclusion.first is None]
    return rest | {"exclude": whole}, [x for x in exclusions if x.station not in whole]


def setting(texts: Iterable[str]) -> str:
    """One argument for a POSIX shell. Double quotes, where they suffice, keep it legible."""
    items = [quoted(x) if re.search(r'["\\$]', x) else f'"{x}"' for x in texts]
    return shlex.quote(f"data.exclude=[{','.join(items)}]")


def without(network: Network, exclusions: Sequence[Exclusion]) -> Network:
    """Left out of the stations kept for validation and of the later days, too."""
    if not exclusions:
        return network
    parts = [network] if network.holdout is None else [network, network.holdout]
    known = [name for part in parts for name in part.stations.index]
    named = []
    for exclusion in exclusions:
        at = match([exclusion.station], known)[0]
        if at < 0:
            raise InputError(
                f"data.exclude names {exclusion.station}, which is no station of {network.name}. "
                + (FORMS if "@" in exclusion.station else suggest(exclusion.station, known))
            )
        named.append(exclusion._replace(station=known[at]))

    for whole in (True, False):
        chosen = [exclusion for exclusion in named if (exclusion.first is None) == whole]
        before, network = _count(network), _blanked(network, chosen)
        what = f"readings in data.exclude left out ({some(chosen, 3)})"
        network = network.noting(what, before - _count(network))
        if chosen and before == _count(network):
            log.warning("The period has no readings of %s, in data.exclude.", some(chosen))
    if not network.n_observations and network.species is None:
        raise InputError("data.exclude leaves no readings. Take some stations off it.")
    # An update is then read without those stations, and a screening repeats the entries.
    every = [*network.rules.get("exclude", ()), *map(str, named)]
    return replace(network, rules={**network.rules, "exclude": every})


def _count(network: Network) -> int:
    species = 0 if network.species is None else int(network.species["value"].count())
    held = 0 if network.holdout is None else _count(network.holdout)
    return sum(int(x.count().sum()) for x in network.pollutants.values()) + species + held


def _blanked(network: Network, exclusions: Sequence[Exclusion]) -> Network:
    hidden = pd.DataFrame(np.zeros(network.readings.shape, bool), *network.readings.axes)
    for station, first, last in exclusions:
        if station in hidden:
            hidden.loc[first and str(first) : last and str(last), station] = True
    species = network.species
    if species is not None:
        species = species.where(~xr.DataArray(hidden.to_numpy(), dims=("date", "station")))
    holdout, later = (
        part and _blanked(part, exclusions) for part in (network.holdout, network.later)
    )
    readings = network.readings.mask(hidden)
    others = {name: table.mask(hidden) for name, table in network.others.items()}
    return replace(
        network, readings=readings, species=species, holdout=holdout, later=later, others=others
    )
