"""Extending a run's network with newer readings and weather."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pmtorch.core.errors import InputError, some
from pmtorch.core.instruments import is_sensor
from pmtorch.core.network import Network
from pmtorch.io.places.points import column_of, rules_for
from pmtorch.io.places.registry import Registry
from pmtorch.io.places.stations import coordinate_roles
from pmtorch.io.pollutants import changes_of
from pmtorch.io.readings.assembly import daily_limits, daily_readings, own_stations
from pmtorch.io.readings.cleaning import LONGEST_GAP
from pmtorch.io.readings.clocks import settle_clocks
from pmtorch.io.readings.conversion import to_micrograms
from pmtorch.io.readings.downloads import Download, beside_monitors, by_instrument, tables_of
from pmtorch.io.readings.instruments import check_same_instruments
from pmtorch.io.readings.measurements import NOWHERE, Measurements
from pmtorch.io.readings.parts import read_one_of_several, read_parts
from pmtorch.io.readings.sensor_weather import PLAIN_WEATHER, make_weather_plain, plain_name
from pmtorch.io.readings.weather import coverage_hint, daily_weather, join_weather
from pmtorch.io.text.names import WEATHER, recognise, weather_name
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import Table, TableSource, only_table, several_sources

log = logging.getLogger(__name__)


def read_update(sources: TableSource | Sequence[TableSource], network: Network) -> Network:
    """`network` run on through the files' days. Where both have a value, a file's stands."""
    rules = Rules.with_defaults(network.rules)
    for source in several_sources(sources):
        for download in by_instrument(source, tables_of(source, "update", rules)):
            network = _with_download(download, network)
    return network


def _with_download(download: Download, network: Network) -> Network:
    updated, each = network, list[Network]()
    for pollutant in network.pollutants:
        # Reading changes a table, so each pollutant has its own.
        own = download._replace(tables=[table.copy() for table in download.tables])
        found = _updated(own, replace(updated.of(pollutant), changes=network.changes))
        if found is not None:
            updated, each = found, [*each, found]
    if not each:
        raise InputError(
            f"update= has no readings of {' or '.join(network.pollutants)}. Name the columns as "
            "in the run's own data."
        )
    if not network.others:
        return updated
    changes = (*network.changes, *changes_of(each, len(network.changes)))
    return replace(updated.of(network.pollutant), changes=changes)


def _updated(download: Download, network: Network) -> Network | None:
    """None if it has several pollutants, and the file lacks the one predicted."""
    source, tables = download
    is_plain = network.rules.get(PLAIN_WEATHER, False)
    # A name such as temp_f must stay until its unit has been read.
    renamed = [name for name in network.weather if not (is_plain and plain_name(name))]
    for table in tables:
        names = {column_of(table, name, network): name for name in renamed}
        table.cells = table.cells.rename(columns=names)
    rules = rules_for(tables[0], network).model_copy(update={"pollutant": network.pollutant})
    if is_sensor(network).any():
        rules = beside_monitors(rules, download)
    reader = read_one_of_several if network.others else read_parts
    if not (files := reader(tables, str(source), rules, _registry(network), "update")):
        return None
    file, table = files[0], only_table(tables, source)
    to_micrograms(file, network)
    settle_clocks([file], rules, zoned=True)
    check_same_instruments(file, network)
    if is_plain:
        make_weather_plain(file)
    file.weather = _known_weather(file, network)
    readings, weather = daily_readings([file], rules), daily_weather([file], rules)
    weather = {name: daily for name, daily in weather.items() if name in network.weather}
    is_blank = readings is None or readings.isna().all(axis=None)
    if network.others and is_blank and not weather:
        return None
    # Only weather may come from places that the run does not know.
    foreign = (
        readings is None and bool(file.unknown) and coordinate_roles(table, rules, network.crs)
    )
    if not foreign:
        _check_stations(file, readings, network)
    extended = _extended(
        network, [*weather.values(), *([] if readings is None else [readings])], table, rules
    )
    if weather and (readings is None or NOWHERE in next(iter(weather.values()))):
        sources = own_stations([file], rules, network.crs) if foreign else None
        weather = join_weather(extended, weather, sources, table, rules)
    overlaid = {
        k: _overlaid(table, old, weather.get(k), "weather values")
        for k, old in extended.weather.items()
    }
    merged = _overlaid(table, extended.readings, readings, "readings")
    for change in table.changes:
        log.info("  %s: %s", change.what, f"{change.number:,}")
    censored = _overlaid_limits(extended, readings, daily_limits([file], rules))
    changes = (*network.changes, *table.changes)
    return replace(extended, readings=merged, weather=overlaid, changes=changes, censored=censored)


def _registry(network: Network) -> Registry:
    if saved := network.rules.get("registry"):
        return Registry(saved["keys"], pd.DataFrame(saved["about"]), "", settled=True)
    held = [] if network.holdout is None else list(network.holdout.stations.index)
    return Registry.naming([*network.stations.index, *held])


def _known_weather(file: Measurements, network: Network) -> dict[str, pd.DataFrame]:
    """The file's weather under the network's names; what the run never had is left out."""
    names = {weather_name(name): name for name in network.weather if recognise(name, WEATHER)}
    names |= {name: name for name in network.weather}
    unused = [name for name in file.weather if name not in names]
    file.table.note(f"variables that the run lacks, not used ({some(unused, 4)})", len(unused))
    if file.readings is None and len(unused) == len(file.weather):
        raise file.table.error(
            f"found no readings of {network.pollutant} and none of the run's weather among its "
            f"columns {some(file.table.columns, 12)}. Name the columns as in the run's own data."
        )
    return {names[name]: values for name, values in file.weather.items() if name in names}


def _check_stations(file: Measurements, readings: pd.DataFrame | None, network: Network) -> None:
    if file.unknown:
        raise file.table.error(
            f"the run has no station {some(file.unknown)}. Its stations are "
            f"{some(network.stations.index)}. Correct the name, or take those rows out; "
            "a new station needs a new fit."
        )
    if readings is not None:
        if NOWHERE in readings:
            raise file.table.error("it has readings but no column of stations. Add one.")
        others = readings.drop(columns=network.stations.index, errors="ignore")
        file.table.note("readings of stations outside the fit left out", others.count().sum())


def _extended(network: Network, new: list[pd.DataFrame], table: Table, rules: Rules) -> Network:
    """The network with empty days added, up to the last on which the file has a value."""
    days = pd.concat([daily.notna().any(axis=1) for daily in new])
    days = days.index[days]
    if days.empty:
        raise table.error(f"it adds nothing. {coverage_hint(rules)}")
    first, last = network.days[[0, -1]]
    if days.max() < first or (days.max() - last).days > LONGEST_GAP:
        raise table.error(
            f"its last date, {days.max():%Y-%m-%d}, does not follow on from the run's days, "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Check its dates."
        )
    table.note(f"{network.step}s before the run's first left out", days[days < first].nunique())
    readings = network.readings.reindex(network.clock.span(first, max(last, days.max())))
    return replace(network, readings=readings, later=None)


def _overlaid_limits(
    network: Network, readings: pd.DataFrame | None, limits: pd.DataFrame | None
) -> pd.DataFrame | None:
    """A newer reading brings its own limit, or none."""
    old = network.censored
    if old is not None and readings is not None:
        old = old.where(readings.reindex_like(old).isna())
    return limits if old is None else old if limits is None else limits.combine_first(old)


def _overlaid(table: Table, old: pd.DataFrame, new: pd.DataFrame | None, what: str) -> pd.DataFrame:
    if new is None:
        return old
    new = new.reindex_like(old)
    table.note(f"{what} added", (new.notna() & old.isna()).sum().sum())
    table.note(
        f"{what} of the run replaced", (new.notna() & old.notna() & (new != old)).sum().sum()
    )
    return new.fillna(old)
