"""Taking newer readings into a run, with the checks for faults that a fit's own readings get."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, counted
from pmtorch.core.network import Network
from pmtorch.tasks.screening.findings import figure
from pmtorch.tasks.screening.search import WARNINGS_SHOWN, exclusion, gross_faults

# No air takes a station's usual level this many times up or down. Units differ by a thousand.
OTHER_UNIT = 150


class Update(NamedTuple):
    """A run's network with newer readings, and what the user must hear of them."""

    network: Network
    notes: list[str]
    warnings: list[str]


def updated(network: Network, source: Any) -> Update:
    """Read `source` into the network, leaving out by name the new readings that look faulty."""
    if source is None:
        return Update(network, [], [])
    from pmtorch.io.readings.update import read_update

    longer = read_update(source, network)
    warnings = []
    for pollutant in network.pollutants:
        longer, left_out = _without_faults(network.of(pollutant), longer.of(pollutant))
        warnings += left_out
    longer = longer.of(network.pollutant)
    changes = [f"{what}: {number:,}" for what, number in longer.changes[len(network.changes) :]]
    note = f"Updated without a refit of the hyperparameters ({'; '.join(changes)})."
    return Update(longer, [note], warnings)


def _without_faults(old: Network, longer: Network) -> tuple[Network, list[str]]:
    before = old.readings.reindex(longer.days)
    is_new = longer.readings.notna() & (longer.readings != before)
    if not is_new.any(axis=None):
        return longer, []
    faulty, reasons = _in_another_unit(old, longer.readings.where(is_new))

    sound = replace(longer, readings=longer.readings.mask(faulty), others={}, others_censored={})
    by_day, findings = gross_faults(sound)
    dates = longer.days.normalize()
    for finding in findings:
        station = by_day.stations.index[finding.station]
        during = (dates >= by_day.days[finding.first]) & (dates <= by_day.days[finding.last])
        if (new := is_new[station] & during).any():
            faulty[station] |= new
            reasons.append(f"{exclusion(by_day, finding).in_words()}: {finding.evidence}")
    if not reasons:
        return longer, []

    count = int(faulty.sum(axis=None).sum())
    if len(reasons) > WARNINGS_SHOWN:
        reasons[WARNINGS_SHOWN:] = [f"And {len(reasons) - WARNINGS_SHOWN:,} more."]
    warning = (
        f"Left out of update=, as they look faulty: {counted(count, f'{old.pollutant} reading')}. "
        f"{' '.join(reasons)} If they are real, the predictions near there are wrong: fit again "
        "with them among the readings."
    )
    kept = replace(longer, readings=longer.readings.mask(faulty, before))
    return kept.noting("faulty readings of the update left out", count), [warning]


def _in_another_unit(old: Network, new: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Hold each day of a station against its own past, since neighbours share a file's unit.

    A whole file in another unit is refused.
    """
    usual = old.readings.median()
    ratio = new.where(new > 0) / usual.where(usual > 0)
    off = np.abs(np.log(ratio)) > np.log(OTHER_UNIT)
    if off.sum(axis=None).sum() > new.count().sum() / 2:
        raise InputError(
            f"update= has {old.pollutant} of typically {figure(new.where(off).stack().median())}, "
            f"where the run's readings are typically {figure(usual.median())} µg/m³. Its unit "
            "looks different. Convert it to the run's, or state it in a column named unit."
        )
    # One such reading may be a real fire, which the neighbours then bear out.
    throughout = off.sum() > new.count() / 2
    faulty = off & ((ratio < 1) | (throughout & (off.sum() > 1)))
    reasons = [
        f"{station} reads typically {figure(new.loc[faulty[station], station].median())}, and "
        f"before that {figure(usual[station])}."
        for station in new.columns[faulty.any()]
    ]
    return faulty, reasons
