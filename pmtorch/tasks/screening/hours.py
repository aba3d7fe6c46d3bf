"""Faults of single hours, which a daily mean may hide."""

from collections.abc import Iterator

import numpy as np

from pmtorch.core.network import Network
from pmtorch.tasks.screening.findings import Finding, Panel, figure
from pmtorch.tasks.screening.gross import wild_spikes
from pmtorch.tasks.screening.neighbours import nearby
from pmtorch.tasks.screening.robust import median, runs

STUCK_HOURS = 24
# Over such a run, the neighbours must move by this factor, and lie well above a low reading.
STUCK_BESIDE = 2


def faulty_hours(network: Network, days: Panel) -> Iterator[Finding]:
    """As findings of the `days` that hold them, where those are not in doubt already."""
    panel = Panel.of(network)
    witnesses = nearby(panel.values, panel.nearest)
    day, seen = days.network.steps(network.days), set()
    for finding in (*_stuck(panel, witnesses), *wild_spikes(panel, witnesses)):
        first, last, station = day[finding.first], day[finding.last], finding.station
        if (station, first) not in seen and np.isfinite(
            days.values[first : last + 1, station]
        ).any():
            seen.add((station, first))
            text = f"From {network.days[finding.first]:%H:%M}: {finding.evidence}"
            yield finding._replace(first=first, last=last, evidence=text)


def _stuck(panel: Panel, witnesses: np.ndarray) -> Iterator[Finding]:
    around = median(witnesses)
    for station, values in enumerate(panel.measured.T):
        starts, stops = runs(values)
        for start, stop in np.c_[starts, stops][stops - starts >= STUCK_HOURS]:
            value, during = values[start], around[start:stop, station]
            low, high = np.fmin.reduce(during), np.fmax.reduce(during)
            floor = value == np.nanmin(values) and not low > 2 * STUCK_BESIDE * value
            if high > STUCK_BESIDE * low and not floor:
                text = (
                    f"It reads {figure(value)} for {stop - start:,} hours in a row, while its "
                    f"neighbours' median moves between {figure(low)} and {figure(high)}."
                )
                yield Finding(station, "stuck", start, stop - 1, text)
