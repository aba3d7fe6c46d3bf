"""A network from the user's own files."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PlainValidator
from shapely.geometry.base import BaseGeometry

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network
from pmtorch.core.units import RATIOS
from pmtorch.io.agencies import apply_layout
from pmtorch.io.catalog import DataOptions
from pmtorch.io.places.border import with_border
from pmtorch.io.places.registry import Registry, match
from pmtorch.io.places.stations import (
    Stations,
    coordinate_roles,
    listed_stations,
    no_coordinates,
)
from pmtorch.io.pollutants import together
from pmtorch.io.readings.assembly import daily_limits, daily_readings, own_stations
from pmtorch.io.readings.checks import (
    check_excluded,
    check_file,
    check_not_mirrored,
    check_readings,
)
from pmtorch.io.readings.clocks import settle_clocks
from pmtorch.io.readings.conversion import ratios_of, to_micrograms
from pmtorch.io.readings.hourly import ends_hours
from pmtorch.io.readings.layout import Purpose
from pmtorch.io.readings.measurements import NOWHERE, Measurements
from pmtorch.io.readings.parts import is_listing, read_one_of_several, read_parts
from pmtorch.io.readings.speciated import daily_species, looks_speciated
from pmtorch.io.readings.weather import daily_weather, join_weather
from pmtorch.io.text.columns import check_used
from pmtorch.io.text.questions import asking_once
from pmtorch.io.text.rules import Rules, Texts, file_defaults, listed
from pmtorch.io.text.tables import Table, TableSource, only_table, read_tables

# Of longitude: a wider network seldom lies in one time zone.
ZONE_DEGREES = 20


def _source(value: Any) -> Any:
    if not isinstance(value, TableSource | BaseGeometry):
        raise ValueError("it should be the path of a file, or a DataFrame")
    return value


def _several(value: Any) -> list:
    """A command hands [a.csv,b.csv] over as text, so that no file's name is interpreted."""
    if isinstance(value, str) and re.fullmatch(r"\[.*\]", value) and not os.path.exists(value):
        return [name.strip(" '\"") for name in value[1:-1].split(",") if name.strip()]
    return listed(value)


Source = Annotated[Any, PlainValidator(_source)]
Sources = Annotated[list[Source], BeforeValidator(_several)]


class Options(DataOptions, Rules):
    readings: Sources
    stations: Source | None
    weather: Sources
    weather_stations: Source | None
    border: Source | None
    crs: str | None
    holdout: Texts
    speciated: bool | None
    uncertainties: Sources


def load_several(each: list[Options]) -> Network:
    """The options differ only in their pollutant."""
    networks = [load(options.model_copy(update={"holdout": []}), several=True) for options in each]
    return _with_holdout(together(networks), each[0].holdout)


def load(options: Options, several: bool = False) -> Network:
    if not options.readings:
        raise InputError("data=files needs a file of readings. Give it as data.readings=FILE.")
    given, defaults = _settings(options), _settings(Options.parse(file_defaults()))

    def read(settings: dict) -> Network:
        changed = {name: value for name, value in settings.items() if value is not given[name]}
        return _read(Options.parse(dict(options) | changed, "data"), several)

    return asking_once(read, given, defaults)


def _settings(options: Options) -> dict[str, Any]:
    """As a command gives them, the files first."""
    nested = {"columns": dict(options.columns), "layouts": [one.path for one in options.layouts]}
    return {"readings": options.readings, "stations": options.stations} | dict(options) | nested


def _tables(source: TableSource | None, setting: str, options: Options) -> list[Table]:
    tables = [] if source is None else read_tables(source, f"data.{setting}")
    for table in tables:
        apply_layout(table, options)
    return tables


def _listing(tables: list[Table], source: TableSource, options: Options) -> Table | None:
    """Of several sheets or files, the one that places stations."""
    placed = [table for table in tables if len(tables) > 1 and is_listing(table, options)]
    return only_table(placed or tables, source) if tables else None


def _read(options: Options, several: bool) -> Network:
    readings, uncertainties, weather = (
        [_tables(source, name, options) for source in getattr(options, name)]
        for name in ("readings", "uncertainties", "weather")
    )
    stations, weather_stations = (
        _listing(_tables(source, name, options), source, options)
        for name, source in options
        if name in ("stations", "weather_stations")
    )
    for source, own in zip(options.readings, readings, strict=True):
        # A workbook, an archive or a folder may hold the list of stations too.
        if (lists := [t for t in own if len(own) > 1 and is_listing(t, options)]) and lists != own:
            own[:] = [table for table in own if table not in lists]
            stations = stations or only_table(lists, source)

    def tables() -> list[Table]:
        groups: list[list] = [*readings, *uncertainties, [stations], *weather, [weather_stations]]
        return [table for group in groups for table in group if table]

    check_used(options.columns, tables())
    registry = Registry.of(stations, options) if stations else None
    purpose: Purpose = "species" if _is_speciated(readings[0][0], options) else "readings"
    reader = read_one_of_several if several else read_parts
    files, errors = (
        [
            file
            for source, own in zip(sources, groups, strict=True)
            for file in reader(own, str(source) if own[1:] else "", options, registry, purpose)
        ]
        for sources, groups in (
            (options.readings, readings),
            (options.uncertainties, uncertainties),
        )
    )
    if several and purpose == "species":
        raise InputError("Speciated files are read whole. Leave out data.pollutant.")
    if not files:
        raise InputError(
            f"No file in data.readings has readings of {options.pollutant}. Add one, or take it "
            "out of data.pollutant."
        )
    if registry or not several:  # else the station may be one of another pollutant's
        check_excluded(files, registry, options)
    options = settle_clocks(files, options)
    network = _network(files, errors if purpose == "species" else None, stations, registry, options)
    if weather:
        own = [table for group in weather for table in group]
        network = _with_weather(network, own, weather_stations, stations, registry, options)
    if options.border is not None:
        network = with_border(network, options.border, options)
    elif options.crs is None and network.plane.on_earth:
        check_not_mirrored(network, stations or files[0].table)
    changes = tuple(change for table in tables() for change in table.changes)
    changes += network.changes
    network = replace(network, changes=changes, rules=_rules(files, registry, options))
    return _with_holdout(network, options.holdout)


def _is_speciated(table: Table, options: Options) -> bool:
    if options.speciated is False and options.uncertainties:
        raise InputError("Only speciated readings take data.uncertainties. Leave it out.")
    if options.speciated is None:
        return bool(options.uncertainties) or looks_speciated(table)
    return options.speciated


def _network(
    files: list[Measurements],
    uncertainties: list[Measurements] | None,
    listing: Table | None,
    registry: Registry | None,
    options: Options,
) -> Network:
    """`uncertainties` is None unless the files are speciated."""
    if options.step == "hour" and (uncertainties is not None or not files[0].layout.dated):
        kind = "species are read by the day" if files[0].layout.dated else "it has no dates"
        raise files[0].table.error(f"{kind}. Leave out data.step=hour.")
    # The species of one site need no place.
    lone = uncertainties is not None and len({n for file in files for n in file.stations}) == 1
    lone = lone and not listing and not coordinate_roles(files[0].table, options, options.crs)
    for file in files:
        check_file(file, files[0], listing, bool(options.start or options.end or options.weather))
        if not (listing or lone or coordinate_roles(file.table, options, options.crs)):
            raise no_coordinates(file.table, "data.stations")
    # Only now, since the level of columns that were taken wrongly would hide the real question.
    for file in [*files, *(uncertainties or [])]:
        to_micrograms(file)
    if uncertainties is None:
        pollutant, readings, species = files[0].pollutant, daily_readings(files, options), None
        assert readings is not None
        check_readings(readings, options.period(readings), files, options)
        reporting = readings.columns[readings.notna().any()]
    else:
        pollutant, readings, species = daily_species(files, uncertainties, options)
        reporting = readings.columns
    if listing and registry:
        stations = listed_stations(listing, registry, reporting, options, options.crs)
        without_readings = set(registry.stations) - set(reporting) - {""}
        listing.note("stations with no reading left out", len(without_readings))
    elif lone:
        stations = Stations(pd.DataFrame({"x": 0.0, "y": 0.0}, reporting), "km", {})
    else:
        stations = own_stations(files, options, options.crs)
        stations = stations._replace(table=stations.table.loc[reporting])
        files[0].table.note("stations with no reading left out", readings.shape[1] - len(reporting))
    limits = daily_limits(files, options) if species is None else None
    alone = {NOWHERE: files[0].table.stem}
    if species is not None:
        species["station"] = [alone.get(name, name) for name in species.indexes["station"]]
    weather = {
        name: daily.rename(columns=alone)
        for name, daily in daily_weather(files, options).items()
        if daily.notna().any(axis=None)
    }
    if options.step == "hour" and "lon" in stations.table:
        wide = np.ptp(np.unwrap(np.sort(stations.table["lon"]), period=360)) > ZONE_DEGREES
        bare = options.timezone is None or files[0].rules.clock in ("local", "standard")
        what = "stations that may lie in several time zones, all read by one clock"
        files[0].table.note(what, len(reporting) * (wide and bare))
    names = {k: v for file in files[::-1] for k, v in file.column_names.items() if k != v}
    return Network(
        stations.table.rename(index=alone),
        readings[reporting].rename(columns=alone),
        weather,
        crs=stations.crs,
        name=_name(files, options),
        pollutant=pollutant,
        column_names=stations.column_names | names,
        species=species,
        step=options.step,
        timezone=options.timezone if options.step == "hour" else None,
        censored=None if limits is None else limits.rename(columns=alone),
    )


def _name(files: list[Measurements], options: Options) -> str:
    if options.name != "files" or isinstance(options.readings[0], pd.DataFrame):
        return options.name
    return some((Path(file.table.name).name for file in files), 1)


def _with_weather(
    network: Network,
    tables: list[Table],
    listing: Table | None,
    own_listing: Table | None,
    own_registry: Registry | None,
    options: Options,
) -> Network:
    """Weather is placed by its own list, by its own coordinates, or by the readings' stations."""
    placed = listing is None and all(coordinate_roles(t, options, options.crs) for t in tables)
    if listing:
        registry: Registry | None = Registry.of(listing, options)
    else:
        listing = own_listing
        registry = None if placed else own_registry or Registry.naming(network.stations.index)
    # The readings' choice of method and of stations is not the weather's.
    rules = options.model_copy(update={"prefer": [], "exclude": []})
    files = read_parts(tables, "", rules, registry, "weather")
    settle_clocks(files, rules, zoned=True)
    weather = daily_weather(files, rules)
    measuring = list(dict.fromkeys(name for daily in weather.values() for name in daily))
    for file in files:
        if not file.weather or set(measuring) <= set(file.unknown):
            raise file.table.error(
                f"its stations ({some(file.unknown)}) have no known coordinates. "
                "Give a list of them as data.weather_stations=FILE."
            )
        what = f"weather stations of unknown place left out ({some(file.unknown, 3)})"
        file.table.note(what, len(file.unknown))
    sources = None
    if placed:
        sources = own_stations(files, rules, _crs_of(tables[0], network, options))
        sources = sources._replace(table=sources.table.rename(index={NOWHERE: "weather"}))
        weather = {k: daily.rename(columns={NOWHERE: "weather"}) for k, daily in weather.items()}
    elif listing and registry:
        listed_here = set(measuring) & set(registry.stations)
        if listed_here - (set(network.stations.index) if listing is own_listing else set()):
            crs = _crs_of(listing, network, options)
            sources = listed_stations(listing, registry, measuring, options, crs)
    joined = join_weather(network, weather, sources, tables[0], rules)
    for name in joined.keys() & network.weather.keys():
        joined[name] = network.weather[name].fillna(joined[name])
    names = {k: v for file in files for k, v in file.column_names.items() if k in joined and k != v}
    return replace(
        network,
        weather={**network.weather, **joined},
        column_names={**network.column_names, **names},
    )


def _crs_of(table: Table, network: Network, options: Options) -> str | None:
    """Weather in longitude and latitude may join stations that are projected."""
    in_degrees = "lon" in coordinate_roles(table, options, options.crs)
    return None if in_degrees and network.plane.on_earth else options.crs


def _rules(files: list[Measurements], registry: Registry | None, options: Options) -> dict:
    """What an update needs in order to be read as these files were."""
    rules = options.model_dump(mode="json", include=set(Rules.model_fields))
    rules["date_order"] = options.date_order or next((f.stamps.order for f in files), None)
    if options.step == "hour":  # a few new hours cannot show which end their stamps mark
        rules["stamps"] = "end" if ends_hours(files[0].stamps, files[0].rules) else options.stamps
    if ratios := ratios_of(files):
        rules[RATIOS] = ratios
    if registry and (len(registry.keys) > 1):
        rules["registry"] = {"keys": registry.keys, "about": registry.about.to_dict("list")}
    return rules


def _with_holdout(network: Network, names: list[str]) -> Network:
    if not names:
        return network
    stations = network.stations.index
    found = match(names, stations)
    if (found < 0).any():
        name = names[found.argmin()]
        raise InputError(
            f"data.holdout names {name}, which has no readings. {suggest(name, stations)}"
        )
    held = stations.isin(stations[found])
    if held.all():
        raise InputError("data.holdout leaves no station to fit. Name fewer.")
    holdout = replace(network.select(stations[held]), changes=())
    return replace(network.select(stations[~held]), holdout=holdout)
