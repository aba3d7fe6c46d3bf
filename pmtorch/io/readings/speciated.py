"""Speciated readings from the user's files: a row for each species (long), or a column (wide)."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.errors import some, suggest
from pmtorch.core.network import Network
from pmtorch.io.places.registry import Registry, match, unified
from pmtorch.io.places.stations import (
    Stations,
    coordinate_roles,
    no_coordinates,
    read_stations,
    spare_columns,
)
from pmtorch.io.readings.cleaning import in_micrograms, is_valid, without_stray_dates
from pmtorch.io.text.columns import candidates, find, lacking, quoted
from pmtorch.io.text.dates import DAY, date_columns, read_stamps
from pmtorch.io.text.names import (
    ROLES,
    WEATHER,
    is_bookkeeping,
    key,
    known_pollutant,
    recognise,
    split_unit,
)
from pmtorch.io.text.numbers import BELOW_LIMIT, is_numeric, read_numbers
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import Table

CELL = ["date", "station", "species"]
# The columns that describe a value. In a wide file they carry its species' name: Zn_unc, mdl_Zn.
COMPANIONS = {
    "uncertainty": ("uncertainty", "unc", "incertezza"),
    "detection_limit": ("detectionlimit", "mdl", "lod"),
    "flag": ("flag",),
}
# Matched against `key(name)`.
TOTAL = r"pm(10|25|1)(total)?(mass|localconditions|lc|spec|conc|concentration)?|(total)?(mass)?"


def looks_speciated(table: Table) -> bool:
    """Whether it has a column `species` that holds more than the usual pollutants."""
    columns = [column for column in table.columns if key(column) == "species"]
    names = table.distinct(columns[0])[1] if columns else []
    return sum(bool(name) and not known_pollutant(name) for name in names) > len(names) / 2


def read_speciated(
    tables: Sequence[Table],
    uncertainties: Sequence[Table],
    listing: Table | None,
    rules: Rules,
    crs: str | None,
) -> Network:
    """`uncertainties` are laid out like the readings, as for EPA's PMF."""
    first = tables[0]
    cells = _merged(tables, rules)
    pollutant, total = _total(first, list(cells.index.unique("species")), rules)
    if uncertainties:
        fitted = cells[cells.index.get_level_values("species") != total]
        cells["uncertainty"] = _uncertainties(fitted, uncertainties, rules)
    cells = cells.reset_index()
    excluded = match(list(cells["station"].unique()), rules.exclude) >= 0
    excluded = cells["station"].isin(cells["station"].unique()[excluded])
    first.note("values of the stations in data.exclude left out", excluded.sum())
    cells = cells[~excluded]
    if cells.empty:
        raise first.error("no value is left. Check the file and data.exclude.")
    stations, cells["station"] = _stations(tables, listing, cells["station"], rules, crs)

    parts = cells[cells["species"] != total]
    if parts["species"].nunique() < 2:
        raise first.error(
            "found fewer than two species. Give the columns species and value, or a column for "
            "each species."
        )
    whole = parts if total is None else cells[cells["species"] == total]
    days = pd.date_range(cells["date"].min(), cells["date"].max())
    readings = whole.groupby(["date", "station"])["value"].sum().unstack().reindex(days)
    species = parts.set_index(CELL).dropna(axis=1, how="all").to_xarray()
    return Network(
        stations.table,
        readings,
        crs=stations.crs,
        name=Path(first.name).name,
        pollutant=pollutant,
        column_names=stations.column_names,
        species=species.sel(species=list(parts["species"].unique())),
    )


def _merged(tables: Sequence[Table], rules: Rules) -> pd.DataFrame:
    """Indexed by date, station and species, with each cell once."""
    cells = pd.concat([_cells(table, rules) for table in tables], ignore_index=True)
    for column, spelled in (("station", unified), ("species", partial(_species_names, tables[0]))):
        codes, names = pd.factorize(cells[column])
        cells[column] = np.array(spelled(list(names)), object)[codes]
    repeated = cells.duplicated(CELL)
    if repeated.any() and rules.duplicates == "error":
        day, station, species = cells.loc[repeated.idxmax(), CELL]
        raise tables[0].error(
            f"{species} is given twice {f'at {station} ' if station else ''}on {day:%Y-%m-%d}. "
            "Remove one, or set data.duplicates=mean."
        )
    how = "mean" if rules.duplicates == "error" else rules.duplicates
    tables[0].note(f"further values of a species on one day merged ({how})", repeated.sum())
    cells = cells.groupby(CELL, sort=False).agg(how)
    # "BDL" gives no limit of its own.
    unlimited = cells.pop("below").astype(bool) & ~(cells["detection_limit"] > 0)
    least = cells["value"].where(cells["value"] > 0).groupby("species").transform("min")
    cells.loc[unlimited, "detection_limit"] = least[unlimited]
    tables[0].note("unstated detection limits set to the species' least value", unlimited.sum())
    return cells


def _species_names(table: Table, names: list[str]) -> list[str]:
    """Letter case is kept, since Co is not CO."""
    tidy = [" ".join(unicodedata.normalize("NFKC", name).split()) for name in names]
    distinct = pd.Series(tidy).drop_duplicates()
    alike = distinct[distinct.str.casefold().duplicated(keep=False)]
    table.note(f"species kept apart that differ only in letter case ({some(alike)})", len(alike))
    return tidy


def _cells(table: Table, rules: Rules) -> pd.DataFrame:
    dates = date_columns(table, rules)
    if not dates:
        raise lacking(table, "date")
    stamps = read_stamps(table, dates, rules)
    rows = pd.DataFrame({"stamp": stamps.codes, "station": _station_names(table, rules)})
    cells = _by_species(table, rows.assign(row=rows.index), dates, rules)
    if cells.empty:
        raise table.error("it holds no values. Check the file and data.columns.value.")
    cells = without_stray_dates(table, cells, stamps, rules)
    days = pd.to_datetime(stamps.local[cells["stamp"]] // DAY, unit="D").as_unit("ns")
    return cells.drop(columns=["stamp", "row"]).assign(date=days)


def _by_species(table: Table, rows: pd.DataFrame, dates: list[str], rules: Rules) -> pd.DataFrame:
    """`rows` with `species` and what `_values` gives, for each value in the table."""
    label = find(table, "pollutant", rules.columns)
    if label is None:
        columns = _species_columns(table, rules, dates)
        parts = [
            rows.assign(species=split_unit(column)[0], **_values(table, column, own, rules))
            for column, own in columns.items()
        ]
        return pd.concat(parts).dropna(subset="value")
    value = find(table, "value", rules.columns)
    if value is None:
        raise lacking(table, "value")
    rows = rows.assign(
        species=table.text(label), **_values(table, value, _companions(table, ""), rules)
    )
    if (unnamed := (rows["species"] == "") & rows["value"].notna()).any():
        raise table.error(f"the row has a value but no species. Fill in {label}.", unnamed.argmax())
    return rows.dropna(subset="value")


def _station_names(table: Table, rules: Rules) -> np.ndarray:
    column = find(table, "station", rules.columns)
    if column is None:
        return np.full(len(table.cells), "", object)
    names = table.text(column)
    if (names == "").any():
        raise table.error(f"the row has no station. Fill in {column}.", (names == "").argmax())
    return names


def _companions(table: Table, species: str) -> dict[str, str]:
    found = {}
    for role, affixes in COMPANIONS.items():
        names = {name for affix in affixes for name in (key(species) + affix, affix + key(species))}
        if column := next((c for c in table.columns if key(c) in names), None):
            found[role] = column
    return found


def _species_columns(table: Table, rules: Rules, dates: list[str]) -> dict[str, dict[str, str]]:
    """Each species' column in a wide table, with its companions."""
    # Y may be yttrium.
    roles = [role for role in ROLES if role not in ("x", "y")]
    taken = {c for role in roles for group in candidates(table, role, rules.columns) for c in group}
    taken |= {*dates, *coordinate_roles(table, rules, None).values()}
    columns = {c: _companions(table, c) for c in table.columns if c not in taken}
    companions = {column for own in columns.values() for column in own.values()}
    columns = {column: own for column, own in columns.items() if column not in companions}
    unused = [
        c for c in columns if not is_numeric(table, c) or is_bookkeeping(c) or recognise(c, WEATHER)
    ]
    # A scarce species may read "BDL" more often than a number.
    unused = [
        c for c in unused if not any(re.fullmatch(BELOW_LIMIT, t) for t in table.distinct(c)[1])
    ]
    table.note(f"columns not used ({some(unused, 4)})", len(unused))
    if len(unused) == len(columns):
        raise lacking(table, "value")
    return {column: own for column, own in columns.items() if column not in unused}


def _values(table: Table, column: str, own: dict[str, str], rules: Rules) -> dict[str, np.ndarray]:
    """In µg/m³. A value written as "<0.5" is kept as zero, with that detection limit."""
    numbers = read_numbers(table, column, rules)
    present = numbers.below | np.isfinite(numbers.values)
    if flag := own.get("flag") or find(table, "flag", rules.columns):
        present &= is_valid(table, flag, present, rules)
    size = _unit_sizes(table, column, present, rules)
    values = {"value": np.where(numbers.below, 0, numbers.values) * size}
    for role in ("uncertainty", "detection_limit"):
        values[role] = np.full(len(table.cells), np.nan)
        if other := own.get(role):
            its_size = _unit_sizes(table, other, present, rules) if table.unit(other) else size
            values[role] = read_numbers(table, other, rules).values * its_size
            if (negative := values[role] < 0).any():
                raise table.error(
                    f"{other} is negative. Correct it, or clear it.", negative.argmax()
                )
    stated = numbers.below & np.isfinite(numbers.values)
    values["detection_limit"] = np.where(stated, numbers.values * size, values["detection_limit"])
    return values | {"below": numbers.below}


def _unit_sizes(table: Table, column: str, present: np.ndarray, rules: Rules) -> np.ndarray:
    """Each row's unit in µg/m³; NaN where it has no value."""
    unit = find(table, "unit", rules.columns)
    units = table.text(unit) if unit else [table.unit(column)] * len(present)
    ones = pd.DataFrame({"value": np.where(present, 1, np.nan), "unit": pd.Categorical(units)})
    return in_micrograms(table, ones)["value"].to_numpy()


def _uncertainties(cells: pd.DataFrame, tables: Sequence[Table], rules: Rules) -> pd.Series:
    given = _merged(tables, rules)["value"].reindex(cells.index)
    wrong = ~(given >= 0)
    if wrong.any():
        day, station, species = wrong.idxmax()
        raise tables[0].error(
            f"{wrong.sum():,} values have no uncertainty, or a negative one; the first is "
            f"{species} {f'at {station} ' if station else ''}on {day:%Y-%m-%d}. Give this file "
            "the rows and columns of the readings."
        )
    return given


def _total(table: Table, names: list[str], rules: Rules) -> tuple[str, str | None]:
    """The pollutant, and which of `names` is its total mass and so no species."""
    if rules.pollutant:
        named = [name for name in names if key(name) == key(rules.pollutant)]
        if not named:
            remedy = suggest(rules.pollutant, names)
            raise table.error(
                f"data.pollutant names the total mass, and it has none so called. {remedy}"
            )
        return known_pollutant(named[0]) or named[0], named[0]
    totals = [name for name in names if key(name) and re.fullmatch(TOTAL, key(name))]
    if len(totals) > 1:
        raise table.error(
            f"{some(totals)} could each be the total mass. Name it with "
            f"data.pollutant={quoted(totals[0])}, and put the others in model.exclude."
        )
    return (known_pollutant(totals[0]) or "PM", totals[0]) if totals else ("PM", None)


def _stations(
    tables: Sequence[Table], listing: Table | None, names: pd.Series, rules: Rules, crs: str | None
) -> tuple[Stations, pd.Series]:
    """The stations, and `names` as they spell them."""
    first, heard = tables[0], list(names.unique())
    if "" in heard and len(heard) > 1:
        raise lacking(next(t for t in tables if not find(t, "station", rules.columns)), "station")
    if listing is not None:
        return _listed(first, listing, names, rules, crs)
    names = names.replace("", Path(first.name).stem)
    if coordinate_roles(first, rules, crs):
        whole = replace(first, cells=pd.concat([table.cells for table in tables]))
        own = np.concatenate([_station_names(table, rules) for table in tables])
        own = np.array(unified([name or Path(first.name).stem for name in own]), object)
        used = pd.Index(own).isin(names)
        return read_stations(replace(whole, cells=whole.cells[used]), own[used], rules, crs), names
    if len(heard) > 1:
        raise no_coordinates(first, "data.stations")
    # One station needs no place.
    return Stations(pd.DataFrame({"x": 0.0, "y": 0.0}, names.unique()), "km", {}), names


def _listed(
    table: Table, listing: Table, names: pd.Series, rules: Rules, crs: str | None
) -> tuple[Stations, pd.Series]:
    registry, heard = Registry.of(listing, rules), list(names.unique())
    if heard == [""]:
        if len(set(registry.stations)) > 1:
            raise lacking(table, "station")
        spelled = pd.Series(registry.stations[:1], heard)
    else:
        spelled = registry.look_up(heard, find(table, "station", rules.columns) or "")["station"]
    if len(unknown := spelled.index[spelled.isna()]):
        raise table.error(
            f"the station {some(unknown)} has no coordinates, because {listing.name} does not list "
            f"it. Add it there, or leave it out with data.exclude={quoted(unknown[0])}"
        )
    rows = pd.Index(registry.stations).isin(spelled)
    listing.note("stations with no reading left out", len(set(registry.stations[~rows]) - {""}))
    extras = spare_columns(listing, list(registry.keys))
    part = replace(listing, cells=listing.cells[rows])
    return read_stations(part, registry.stations[rows], rules, crs, extras), names.map(spelled)
