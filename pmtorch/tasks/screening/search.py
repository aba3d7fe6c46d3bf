"""The tests in order, from the grossest fault to the finest, and their findings as a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.days import by_day
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.io.exclusions import Exclusion, setting
from pmtorch.tasks.screening import levels, places, shifts, spikes
from pmtorch.tasks.screening.findings import Finding, Panel
from pmtorch.tasks.screening.gross import record_gross_faults
from pmtorch.tasks.screening.hours import faulty_hours
from pmtorch.tasks.screening.neighbours import Comparison, predicted

FEWEST_STATIONS = 3
ROUNDS = 5
WARNINGS_SHOWN = 3
BY_THE_DAY = (
    "Hourly readings are screened as daily means, and hour by hour for wild spikes and stuck "
    "values. Findings, and their pictures and counts, are of whole days."
)
COLUMNS = ["station", "kind", "start", "end", "evidence", "grave", "readings", "setting"]


class Screening(NamedTuple):
    """`table` has a row for each of `findings`. `expected` is laid out like the readings.

    `exclude` would leave out all that was found, and `notes` say what could not be tested.
    """

    network: Network
    findings: list[Finding]
    table: pd.DataFrame
    expected: pd.DataFrame
    exclude: list[str]
    notes: list[str]


def screen(network: Network) -> Screening:
    if len(network.stations) < FEWEST_STATIONS:
        raise InputError(
            f"Screening compares each station with others, and {network.name} has only "
            f"{len(network.stations)}. Give it {FEWEST_STATIONS} stations or more."
        )
    hourly, panel = network.clock.hourly, _without_gross_faults(network)
    network = panel.network
    panel.record(shifts.shifts(Comparison.of(panel)))
    panel.record(places.misplaced(panel, Comparison.of(panel)))
    stations = np.arange(len(network.stations))
    for _ in range(ROUNDS):
        comparison = Comparison.of(panel)
        prediction = predicted(comparison, panel.nearest)
        changes, stations = levels.changes_of_level(panel, comparison, prediction, stations)
        if not changes:
            break
        panel.record(changes)
    standing = np.isfinite(panel.values)
    lone = spikes.spikes(panel, comparison, prediction)
    panel.record(spike for spike in lone if standing[spike.first, spike.station])

    findings = sorted(panel.findings, key=lambda x: (not x.grave, x.station, x.first))
    expected = pd.DataFrame(comparison.as_readings(prediction), *network.readings.axes)
    # A station that is in doubt throughout has no sound day left to give its level.
    for at in {finding.station for finding in findings if finding.kind != "unit"}:
        if not standing[:, at].any() and expected.iloc[:, at].any():
            expected.iloc[:, at] *= (network.readings.iloc[:, at] / expected.iloc[:, at]).median()
    table, exclude = _table(network, findings), _exclude(network, findings)
    notes = _untested(network) + [BY_THE_DAY] * hourly
    return Screening(network, findings, table, expected, exclude, notes)


def _without_gross_faults(network: Network) -> Panel:
    """By the day. A day of a few hours is too noisy to be judged, unless an hour of it is wild."""
    panel = Panel.of(by_day(network))
    record_gross_faults(panel)
    if network.clock.hourly:
        every = Panel.of(by_day(network, least=1))
        every.record(panel.findings)
        panel.record(faulty_hours(network, every))
        doubted = np.isnan(every.values)
        for finding in panel.findings:
            doubted[finding.first : finding.last + 1, finding.station] = True
        readings = panel.network.readings.mask(doubted, every.network.readings)
        panel.network = replace(panel.network, readings=readings)
    return panel


def gross_faults(network: Network) -> tuple[Network, list[Finding]]:
    """Return the network by the day, and its wrong units, stuck sensors and wild spikes."""
    panel = _without_gross_faults(network)
    return panel.network, panel.findings


def grave_warnings(network: Network) -> list[str]:
    """One warning, if any readings could spoil a fit. It draws no random numbers."""
    network, findings = gross_faults(network)
    grave = [finding for finding in findings if finding.grave]
    if not grave:
        return []
    named = grave[:WARNINGS_SHOWN]
    shown = [f"{exclusion(network, finding).in_words()}: {finding.evidence}" for finding in named]
    if more := len(grave) - len(shown):
        shown.append(f"And {more:,} more.")
    return [
        "Some readings look faulty, and may spoil the fit at other stations too. "
        f"{' '.join(shown)} Look at them with pmtorch screen, or leave "
        f"{'these' if more else 'them'} out with {setting(_exclude(network, named))}"
    ]


def _days_read(network: Network, finding: Finding) -> pd.DatetimeIndex:
    stretch = network.readings.iloc[finding.first : finding.last + 1, finding.station]
    return pd.DatetimeIndex(stretch.dropna().index)


def exclusion(network: Network, finding: Finding) -> Exclusion:
    name, days = network.stations.index[finding.station], _days_read(network, finding)
    if len(days) == network.readings[name].count():
        return Exclusion(name)
    return Exclusion(name, days[0].date(), days[-1].date())


def _exclude(network: Network, findings: Sequence[Finding]) -> list[str]:
    """With what the data already leaves out, since a new data.exclude replaces the old."""
    found = (str(exclusion(network, finding)) for finding in findings)
    return list(dict.fromkeys([*network.rules.get("exclude", ()), *found]))


def _table(network: Network, findings: list[Finding]) -> pd.DataFrame:
    rows = []
    for finding in findings:
        days = _days_read(network, finding)
        period = days[[0, -1]] if network.dated else (pd.NaT, pd.NaT)
        name, paste = network.stations.index[finding.station], setting(_exclude(network, [finding]))
        rows.append(
            (name, finding.kind, *period, finding.evidence, finding.grave, len(days), paste)
        )
    kinds = {"start": "M8[ns]", "end": "M8[ns]", "grave": bool, "readings": int}
    return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)


def _untested(network: Network) -> list[str]:
    """The faults that these data are too few to show, so that silence is not taken for health."""
    read = network.readings.notna().to_numpy()
    counts, weeks = read.sum(0), np.logical_or.reduceat(read, np.arange(0, len(read), levels.WEEK))
    group = places.PEERS + places.NEAR + 1
    wants = {
        f"any but a wild spike, which takes {spikes.FEWEST_READINGS} readings": (
            counts >= spikes.FEWEST_READINGS
        ),
        f"a step or a drift, which take {levels.FEWEST_BLOCKS} weeks": (
            weeks.sum(0) >= levels.FEWEST_BLOCKS
        ),
        "a shift by a day, which takes two weeks of daily readings": (
            (read[1:] & read[:-1]).sum(0) >= shifts.FEWEST_CHANGES
        ),
        f"a wrong place, which takes {group} stations with {places.FEWEST_DAYS} readings": (
            (enough := counts >= places.FEWEST_DAYS) & (enough.sum() >= group)
        ),
    }
    notes = [
        f"{(~able).sum():,} of {len(able):,} stations could not be tested for {what}."
        for what, able in wants.items()
        if not able.all()
    ]
    if network.holdout is not None:
        notes.append(
            f"Stations kept for validation are not screened ({len(network.holdout.stations)})."
        )
    return notes
