"""Which column of a table plays which role."""

from collections.abc import Iterable, Sequence

import numpy as np

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.io.text.cells import Table
from pmtorch.io.text.names import ROLES, key, role_of, split_unit, words
from pmtorch.io.text.questions import quoted
from pmtorch.io.text.rules import Columns
from pmtorch.io.text.vocabulary import ROLE_WORDS

NO_COLUMN = "none"
ONE_VALUE = (
    "Only one is read: to read a monitor and a sensor, give each rows and a station of its own."
)


def named(table: Table, name: str) -> str | None:
    """The column called `name`, whatever its letter case, spacing or unit."""
    for form in (str, words, key):
        matches = [column for column in table.columns if form(column) == form(name)]
        if len(matches) == 1:
            return matches[0]
    return None


def parts_named(table: Table, name: str) -> list[str]:
    """The column called `name`, or those of a name such as "state+county+site"; else none."""
    whole = table.columns.count(name) or "+" not in name
    parts = [named(table, part.strip()) for part in ([name] if whole else name.split("+"))]
    return [part for part in parts if part] if all(parts) else []


def chosen(table: Table, role: str, columns: Columns) -> str | None:
    """The column that the settings give to `role`, or failing them the table's layout."""
    names = getattr(columns, role, [])
    if column := next(filter(None, (named(table, name) for name in names)), None):
        return column
    return None if _is_unplayed(table, role, columns) else table.roles.get(role)


def _is_unplayed(table: Table, role: str, columns: Columns) -> bool:
    return NO_COLUMN in (*getattr(columns, role, []), table.roles.get(role))


def candidates(table: Table, role: str, columns: Columns) -> list[list[str]]:
    """The columns that could play `role`, in groups from the surest down."""
    if column := chosen(table, role, columns):
        return [[column]]
    if _is_unplayed(table, role, columns):
        return []
    taken = {chosen(table, other, columns) for other in Columns.model_fields}
    keys = {column: key(split_unit(column)[0]) for column in table.columns if column not in taken}
    groups = [[c for c, k in keys.items() if k in names] for names in ROLES[role]]
    if role in ROLE_WORDS and not any(groups):
        groups = [[column for column in keys if role_of(column) == role]]
    return [group for group in groups if group]


def possible(table: Table, roles: Iterable[str], columns: Columns) -> list[str]:
    """Every column that could play one of `roles`."""
    return [c for role in roles for group in candidates(table, role, columns) for c in group]


def find(table: Table, role: str, columns: Columns) -> str | None:
    groups = candidates(table, role, columns)
    return only(table, groups[0], role) if groups else None


def only(table: Table, group: Sequence[str], role: str) -> str:
    """The one column of `group`; columns with the same cells count as one."""
    if not all(np.array_equal(table.text(group[0]), table.text(other)) for other in group[1:]):
        settable = role in Columns.model_fields
        remedy = f"Choose with data.columns.{role}={quoted(group[0])}"
        if role == "value":
            remedy = f"{ONE_VALUE} {remedy}"
        raise table.error(
            f"{len(group)} columns could be the {role}: {some(group)}. "
            + (remedy if settable else "Remove or rename all but one."),
            answer={f"columns.{role}": group[0]} if settable else None,
        )
    return group[0]


def lacking(table: Table, role: str, likely: Sequence[str] = ()) -> InputError:
    also = ", or name the station in a title row or in the file's name" * (role == "station")
    return table.error(
        f"found no {role} column among {some(table.columns, 12)}. "
        f"Name it with data.columns.{role}=NAME{also}.",
        answer={f"columns.{role}": likely[0]} if likely else None,
    )


def check_used(columns: Columns, tables: Iterable[Table]) -> None:
    """Refuse a setting that names a column which no file has."""
    tables = list(tables)
    for role, names in columns:
        for name in names:
            if name != NO_COLUMN and not any(parts_named(table, name) for table in tables):
                known = {column for table in tables for column in table.columns[:40]}
                raise InputError(
                    f"data.columns.{role}={name} is not a column of "
                    f"{some(table.name for table in tables)}. {suggest(name, known)}"
                )
