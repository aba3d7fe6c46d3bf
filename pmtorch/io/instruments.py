"""The setting data.reference, and the record of which stations are monitors and which sensors."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pmtorch.core import instruments
from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import REFERENCE, Network
from pmtorch.io.text.names import words

log = logging.getLogger(__name__)

# The value of data.reference by which all stations count alike.
NO_REFERENCE = "none"
# These publish regulatory monitors, so whatever is named beside them is something else.
AGENCY_FEEDS = r"airnow|aqs"
REGULATORY = rf"{AGENCY_FEEDS}|{REFERENCE}|regulatory|frm|fem|teom|bam ?\d*|gravimetric"


def looks_regulatory(label: str) -> bool:
    """Say whether an instrument's name is that of a regulatory monitor."""
    is_named = re.search(rf"\b(?:{REGULATORY})\b", words(label))
    return bool(is_named) and not instruments.looks_low_cost(label)


def evident_references(labels: Iterable[str]) -> list[str]:
    """Return those of a network's instruments that are its references, if their names show it.

    TEOM beside BAM shows nothing, since the network may well have no sensors.
    """
    labels = list(dict.fromkeys(labels))
    if named := [label for label in labels if label.casefold() == REFERENCE]:
        return named
    has_feed = any(re.fullmatch(AGENCY_FEEDS, words(label)) for label in labels)
    if has_feed or any(map(instruments.looks_low_cost, labels)):
        return [label for label in labels if looks_regulatory(label)]
    return []


def with_reference(network: Network, names: Sequence[str]) -> Network:
    """Return the network with the instruments in data.reference as its references."""
    if not names:
        return network
    parts = [network] if network.holdout is None else [network, network.holdout]
    known = {label for part in parts for label in instruments.labels(part.stations).dropna()}
    reference = [] if list(names) == [NO_REFERENCE] else [_spelled(name, known) for name in names]
    holdout = network.holdout and replace(network.holdout, reference=reference)
    return replace(network, reference=reference, holdout=holdout)


def without_sensors(network: Network) -> Network:
    """Return the network's references, with the count of the others on record."""
    what = "low-cost sensors left out (data.references_only)"
    return instruments.references(network).noting(what, instruments.is_sensor(network).sum())


def _spelled(name: str, known: set[str]) -> str:
    """Return the instrument of this name, as the stations spell it."""
    for label in sorted(known):
        if label.casefold() == name.strip().casefold():
            return label
    remedy = (
        suggest(name, known)
        if known
        else "No station has an instrument: give the stations a column of that name, or name "
        "another with data.columns.instrument."
    )
    raise InputError(f"data.reference names {name}, which is no station's instrument. {remedy}")


def noting_instruments(network: Network) -> Network:
    """Return the network with a count of its references, and of each kind of sensor, on record."""
    labels = instruments.labels(network.stations).dropna()
    kinds = instruments.kinds(network)
    if labels.empty or (kinds == REFERENCE).all():
        return network
    if instruments.is_sensor(network).any():
        own = labels[kinds[labels.index] == REFERENCE].unique()
        named = f" ({some(own)})" if set(own) - {REFERENCE} else ""
        network = network.noting(f"reference monitors{named}", (kinds == REFERENCE).sum())
        for kind, count in kinds[kinds != REFERENCE].value_counts(sort=False).items():
            network = network.noting(f"sensors of the kind {kind}", count)
        return network
    what = f"stations with no reference among their instruments ({some(labels.unique())})"
    what += ", which all count alike (see data.reference)"
    if len({instruments.looks_low_cost(label) for label in labels}) > 1:
        log.warning(
            "Sensors will count as monitors. Name the monitors' instrument in data.reference."
        )
    return network.noting(what, len(kinds))
