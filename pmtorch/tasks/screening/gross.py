"""Faults that show in the raw readings: wrong units, stuck sensors and wild spikes.

These tests are cheap enough to run before every fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmtorch.tasks.screening.findings import Finding, Panel, figure
from pmtorch.tasks.screening.neighbours import nearby
from pmtorch.tasks.screening.robust import best_stretch, median, runs


class UnitRule(NamedTuple):
    """A stretch of days mostly beyond `daily` times the others, whose median is beyond `typical`.

    It takes `readings`, or if it is the station's whole record, `whole`.
    """

    daily: float
    typical: float
    readings: float
    whole: int


# Against the whole network first, since neighbours may have come in one file with one wrong unit.
NETWORK_RULES = (UnitRule(30, 200, 10, 1), UnitRule(1 / 30, 1 / 200, 10, 1))
# A clean mountain can read a thirtieth of the plain for weeks, so low readings need more proof.
NEIGHBOUR_RULES = (
    UnitRule(30, 100, 3, 1),
    UnitRule(1 / 30, 1 / 200, 3, 1),
    UnitRule(3, 7, 60, 10),
    UnitRule(1 / 3, 1 / 8, np.inf, 180),
)
WHOLE_SHARE = 0.9

# A wild spike is so many times the highest neighbour, and the station's own high readings. Smoke
# can lift one clean station tenfold, so less will do only above what a day's mean seldom reaches.
WILD_BESIDE_NEIGHBOURS, WILD_BESIDE_ITSELF = 8, 15
SELDOM_REACHED, WILD_THERE = 500, 4
HIGH_QUANTILE, READINGS_FOR_A_QUANTILE = 0.9, 10

SHORTEST_STUCK, GRAVE_STUCK = 4, 14
STUCK_CHANCE = 1e-6
# A reading lands on yesterday's with a chance of about its resolution over this share of its level.
DAILY_RANGE = 0.6


def record_gross_faults(panel: Panel) -> None:
    _record_units(panel, _consensus(panel.values[:, None, :]), NETWORK_RULES, "network's")
    witnesses = nearby(panel.values, panel.nearest)
    # With the station itself among them, one of three can be outvoted.
    around = _consensus(np.concatenate([witnesses, panel.values[..., None]], -1))
    before = len(panel.findings)
    _record_units(panel, around, NEIGHBOUR_RULES, "neighbours'")
    if len(panel.findings) > before:
        witnesses = nearby(panel.values, panel.nearest)
    panel.record(_stuck(panel, witnesses))
    panel.record(wild_spikes(panel, witnesses))


def _consensus(values: np.ndarray) -> np.ndarray:
    """The median of three or more; geometric, so that it stays between two units."""
    logs = np.log(np.where(values > 0, values, np.nan))
    return np.where(np.isfinite(logs).sum(-1) >= 3, np.exp(median(logs)), np.nan)


def _record_units(
    panel: Panel, reference: np.ndarray, rules: tuple[UnitRule, ...], whose: str
) -> None:
    reference = np.broadcast_to(reference, panel.values.shape)
    measured = panel.measured
    ratios = np.where(measured > 0, measured, np.nan) / reference
    for rule in rules:
        sign, judged = np.sign(np.log(rule.daily)), np.isfinite(ratios * panel.values)
        beyond = judged & (sign * ratios > sign * rule.daily)
        enough = np.minimum(rule.readings, np.maximum(rule.whole, judged.sum(0))) / 2
        for station in np.flatnonzero(beyond.sum(0) >= enough).tolist():
            days = np.flatnonzero(judged[:, station])
            gains = np.where(beyond[days, station], 1.0, -1.0)
            while len(inside := days[(stretch := best_stretch(gains))]):
                gains[stretch] = -len(days)
                whole = len(inside) >= WHOLE_SHARE * len(days) and rule.whole <= len(days)
                if not whole and len(inside) < rule.readings:
                    break
                ratio = float(median(ratios[inside, station]))
                if sign * ratio < sign * rule.typical:
                    continue
                own, others = (float(median(x[inside, station])) for x in (measured, reference))
                size = f"{figure(ratio)} times" if sign > 0 else f"1/{figure(1 / ratio)} of"
                text = (
                    f"It reads {size} the {whose} median: typically {figure(own)} against "
                    f"{figure(others)}. Check its unit and its decimal mark."
                )
                first, last = _widened(panel.values[:, station], inside, own, others)
                if whole and (len(inside) == len(days) or rule.whole > 1):
                    first, last = 0, len(ratios) - 1
                panel.record([Finding(station, "unit", first, last, text, grave=True)])


def _widened(values: np.ndarray, days: np.ndarray, own: float, others: float) -> tuple[int, int]:
    """The ends of `days`, moved over adjoining readings that are as far off but had no witness."""
    sound = np.flatnonzero((values - np.sqrt(own * others)) * (own - others) < 0)
    first = sound[sound < days[0]].max(initial=-1) + 1
    return int(first), int(sound[sound > days[-1]].min(initial=len(values)) - 1)


def _stuck(panel: Panel, witnesses: np.ndarray) -> Iterator[Finding]:
    for station in np.flatnonzero(np.isfinite(panel.values).sum(0) >= SHORTEST_STUCK).tolist():
        column = panel.values[:, station]
        days = np.flatnonzero(np.isfinite(column))
        values = np.where(panel.censored[days, station], np.nan, column[days])
        starts, stops = runs(values)
        long = stops - starts >= SHORTEST_STUCK
        if not long.any():
            continue
        around = median(witnesses[days, station])
        usual = np.nan_to_num(median(values / np.where(around > 0, around, np.nan)), nan=1)
        for start, stop in zip(starts[long], stops[long], strict=True):
            value, count = values[start], stop - start
            rest = np.delete(values, slice(start, stop))
            during = around[start:stop][np.isfinite(around[start:stop])]
            # Neighbours that stand still as well share whatever it is.
            if len(during) and np.ptp(during) == 0:
                continue
            # Zeros are no small whole numbers, where the neighbours call for much more.
            level = np.fmax(value, usual * median(during) / 2)
            if _chance_of_repeat(value, level, rest, panel) ** (count - 1) < STUCK_CHANCE:
                text = f"It reads {figure(value)} on {count:,} sampling days in a row"
                if len(during):
                    text += (
                        f", while its neighbours' median moves between {figure(during.min())} "
                        f"and {figure(during.max())}"
                    )
                grave = bool(count >= GRAVE_STUCK)
                yield Finding(station, "stuck", days[start], days[stop - 1], f"{text}.", grave)


def _chance_of_repeat(value: float, level: float, rest: np.ndarray, panel: Panel) -> float:
    """High for small whole numbers, and for a low value that stands for all below a limit."""
    distinct = np.unique(rest[np.isfinite(rest)])
    if len(distinct) < 3:
        distinct = np.unique(panel.values[np.isfinite(panel.values)])
    if len(distinct) < 2 or not level > 0:
        return 1
    # Zero, and the floor that it is raised to, stand for every reading of zero or less.
    floor = panel.network.rules.get("floor") or 1
    resolution = max(float(median(np.diff(distinct))), floor * (value in (0, floor)))
    rounding = resolution / (DAILY_RANGE * level)
    after = rest[1:][rest[:-1] == value]
    is_floor = len(after) > 2 and not (rest < value).any()
    return min(1, max(rounding, (np.sum(after == value) + 1) / (len(after) + 1) * is_floor))


def wild_spikes(panel: Panel, witnesses: np.ndarray) -> Iterator[Finding]:
    measured = panel.measured
    # A neighbour with the very same number, such as 999, is no witness of an episode.
    highest = np.fmax.reduce(np.where(witnesses == measured[..., None], np.nan, witnesses), -1)
    seldom = measured > SELDOM_REACHED
    above = measured > np.where(seldom, WILD_THERE, WILD_BESIDE_NEIGHBOURS) * highest
    for day, station in np.argwhere(above):
        own = panel.values[~above[:, station], station]
        whose = "its own"
        if np.isfinite(own).sum() < READINGS_FOR_A_QUANTILE:
            own, whose = panel.values[~above], "the network's"
        high = np.nanquantile(own, HIGH_QUANTILE, method="lower")
        times = WILD_THERE if seldom[day, station] else WILD_BESIDE_ITSELF
        if measured[day, station] > times * high > 0:
            text = (
                f"It reads {figure(measured[day, station])}, when no neighbour passes "
                f"{figure(highest[day, station])} and {HIGH_QUANTILE:.0%} of {whose} readings are "
                f"at most {figure(high)}."
            )
            yield Finding(station, "spike", day, day, text, grave=True)
