"""A network from the user's own files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import shapely
from pydantic import BeforeValidator, PlainValidator
from shapely.geometry.base import BaseGeometry

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network
from pmtorch.io.catalog import DataOptions
from pmtorch.io.places.border import read_border
from pmtorch.io.places.registry import Registry, match
from pmtorch.io.places.stations import (
    Stations,
    coordinate_roles,
    no_coordinates,
    read_stations,
    spare_columns,
)
from pmtorch.io.readings.assembly import daily_readings, own_stations
from pmtorch.io.readings.daily import method_ranks
from pmtorch.io.readings.layout import Purpose
from pmtorch.io.readings.measurements import NOWHERE, Measurements, read_measurements
from pmtorch.io.readings.speciated import daily_species, looks_speciated
from pmtorch.io.readings.weather import coverage_hint, daily_weather, join_weather
from pmtorch.io.text.columns import check_used, lacking, quoted
from pmtorch.io.text.rules import Rules, Texts, listed
from pmtorch.io.text.tables import Table, TableSource, read_table, read_tables

# Italy with its longitudes and latitudes exchanged, which lands in the Horn of Africa.
ITALY_SWAPPED = shapely.box(35.4, 6.6, 47.1, 18.6)
STUCK_DAYS = 10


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


def load(options: Options) -> Network:
    if not options.readings:
        raise InputError("data=files needs a file of readings. Give it as data.readings=FILE.")
    readings = read_tables(options.readings, "data.readings")
    uncertainties = read_tables(options.uncertainties, "data.uncertainties")
    weather = read_tables(options.weather, "data.weather")
    stations, weather_stations = (
        None if source is None else read_table(source, f"data.{name}")
        for name, source in options
        if name in ("stations", "weather_stations")
    )
    tables = list(filter(None, [*readings, *uncertainties, stations, *weather, weather_stations]))
    check_used(options.columns, tables)

    registry = Registry.of(stations, options) if stations else None
    purpose: Purpose = "species" if _is_speciated(readings[0], options) else "readings"
    files = [read_measurements(table, options, registry, purpose) for table in readings]
    errors = [read_measurements(table, options, registry, purpose) for table in uncertainties]
    network = _network(files, errors if purpose == "species" else None, stations, registry, options)
    if weather:
        network = _with_weather(network, weather, weather_stations, stations, registry, options)
    if options.border is not None:
        network = replace(network, border=read_border(options.border, network, options))
    elif options.crs is None and network.plane.on_earth:
        _check_not_mirrored(network, stations or readings[0])
    changes = tuple(change for table in tables for change in table.changes)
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
    _check_excluded(files, registry, options)
    # The species of one site need no place.
    lone = uncertainties is not None and len({n for file in files for n in file.stations}) == 1
    lone = lone and not listing and not coordinate_roles(files[0].table, options, options.crs)
    for file in files:
        _check_file(file, files[0], listing, options, placed=not lone)
    if uncertainties is None:
        pollutant, readings, species = files[0].pollutant, daily_readings(files, options), None
        assert readings is not None
        _check_readings(readings, files, options)
        reporting = readings.columns[readings.notna().any()]
    else:
        pollutant, readings, species = daily_species(files, uncertainties, options)
        reporting = readings.columns
    if listing and registry:
        stations = _listed_stations(listing, registry, reporting, options)
        without_readings = set(registry.stations) - set(reporting) - {""}
        listing.note("stations with no reading left out", len(without_readings))
    elif lone:
        stations = Stations(pd.DataFrame({"x": 0.0, "y": 0.0}, reporting), "km", {})
    else:
        stations = own_stations(files, options, options.crs)
        stations = stations._replace(table=stations.table.loc[reporting])
        files[0].table.note("stations with no reading left out", readings.shape[1] - len(reporting))
    alone = {NOWHERE: Path(files[0].table.name).stem}
    if species is not None:
        species["station"] = [alone.get(name, name) for name in species.indexes["station"]]
    weather = {
        name: daily.rename(columns=alone)
        for name, daily in daily_weather(files, options).items()
        if daily.notna().any(axis=None)
    }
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
    )


def _name(files: list[Measurements], options: Options) -> str:
    if options.name != "files" or isinstance(options.readings[0], pd.DataFrame):
        return options.name
    return some((Path(file.table.name).name for file in files), 1)


def _check_excluded(files: list[Measurements], registry: Registry | None, options: Options) -> None:
    known = [name for file in files for name in file.stations]
    known += list(registry.stations) if registry else []
    for name, position in zip(options.exclude, match(options.exclude, known), strict=True):
        if position < 0:
            hint = "".join(f"Did you mean {one}? " for one in get_close_matches(name, known, 1))
            raise InputError(
                f"data.exclude names {name}, which is no station of {files[0].table.name}. "
                f"{hint}It has {some(dict.fromkeys(known))}."
            )


def _check_file(
    file: Measurements, first: Measurements, listing: Table | None, options: Options, placed: bool
) -> None:
    table = file.table
    if file.readings is None:
        raise table.error("it holds no readings of a pollutant. Check the file and data.exclude.")
    if file.pollutant != first.pollutant:
        raise table.error(
            f"it holds {file.pollutant}, but {first.table.name} holds {first.pollutant}. "
            "Give files of one pollutant."
        )
    needs_dates = first.layout.dated or options.start or options.end or options.weather
    if needs_dates and not file.layout.dated:
        raise lacking(table, "date")
    if listing is None:
        if placed and not coordinate_roles(table, options, options.crs):
            raise no_coordinates(table, "data.stations")
    elif (file.readings["station"] == NOWHERE).any():
        raise lacking(table, "station")
    elif file.unknown:
        raise table.error(
            f"the station {some(file.unknown)} has no coordinates, because {listing.name} does "
            "not list it. Add it there, or leave it out with "
            f"data.exclude={quoted(file.unknown[0])}"
        )


def _check_readings(readings: pd.DataFrame, files: list[Measurements], options: Options) -> None:
    names = some(file.table.name for file in files)
    if not readings.notna().any(axis=None):
        raise InputError(f"{names}: no reading is left. {coverage_hint(options)}")
    values = options.period(readings).to_numpy()
    if np.isfinite(values).sum() > 1 and np.nanmin(values) == np.nanmax(values):
        raise InputError(
            f"{names}: once cleaned, every reading is {np.nanmin(values):g}. A constant response "
            "leaves nothing to model: check that data.columns.value names the column of readings."
        )
    stuck = readings.columns[(readings.max() == readings.min()) & (readings.count() >= STUCK_DAYS)]
    files[0].table.note(f"stations that always read the same, kept ({some(stuck, 3)})", len(stuck))
    if options.prefer:
        own = (file.readings["method"] for file in files if file.readings is not None)
        methods = sorted({str(method) for column in own for method in column.unique()})
        for wanted in options.prefer:
            if method_ranks(methods, [wanted]).all():
                known = {name for method in methods for name in method.split("\n") if name}
                remedy = suggest(wanted, known) if known else "Set data.columns.method."
                raise InputError(f"data.prefer={wanted} is no method in {names}. {remedy}")


def _listed_stations(
    listing: Table, registry: Registry, wanted: Sequence[str], options: Options
) -> Stations:
    """Only the rows of `wanted` are read: a long registry may be faulty elsewhere."""
    rows = pd.Index(registry.stations).isin(wanted)
    extras = spare_columns(listing, list(registry.keys))
    part = replace(listing, cells=listing.cells[rows])
    return read_stations(part, registry.stations[rows], options, options.crs, extras)


def _check_not_mirrored(network: Network, table: Table) -> None:
    if shapely.contains_xy(ITALY_SWAPPED, *network.sites.coordinates.T).all():
        name, (lon, lat) = network.stations.index[0], network.sites.coordinates[0]
        raise table.error(
            f"longitude and latitude look swapped: {name} is at lon {lon:g}, lat {lat:g}, and "
            "swapped, every station would lie in Italy. Exchange the two columns, or if they "
            "are right, say so with data.crs=EPSG:4326."
        )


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
    files = [read_measurements(table, rules, registry, "weather") for table in tables]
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
            own_crs = options.model_copy(update={"crs": _crs_of(listing, network, options)})
            sources = _listed_stations(listing, registry, measuring, own_crs)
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
