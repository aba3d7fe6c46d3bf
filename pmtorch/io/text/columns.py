"""Which column of a table plays which role."""

from collections.abc import Iterable, Sequence

import numpy as np

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.io.text.names import ROLES, key, words
from pmtorch.io.text.rules import Columns
from pmtorch.io.text.tables import Table

NO_COLUMN = "none"


def named(table: Table, name: str) -> str | None:
    """The column called `name`, whatever its letter case, spacing or unit."""
    for form in (str, words, key):
        matches = [column for column in table.columns if form(column) == form(name)]
        if len(matches) == 1:
            return matches[0]
    return None


def chosen(table: Table, role: str, columns: Columns) -> str | None:
    """The column that the settings give to `role`, if this table has it."""
    return next(filter(None, (named(table, name) for name in getattr(columns, role, []))), None)


def candidates(table: Table, role: str, columns: Columns) -> list[list[str]]:
    """The columns that could play `role`, in groups from the surest down."""
    if column := chosen(table, role, columns):
        return [[column]]
    if NO_COLUMN in getattr(columns, role, []):
        return []
    taken = {chosen(table, other, columns) for other in Columns.model_fields}
    keys = {column: key(column) for column in table.columns if column not in taken}
    groups = ([c for c, k in keys.items() if k in line.split()] for line in ROLES[role])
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
        remedy = f"Choose with data.columns.{role}={quoted(group[0])}"
        raise table.error(
            f"{len(group)} columns could be the {role}: {some(group)}. "
            + (remedy if role in Columns.model_fields else "Remove or rename all but one.")
        )
    return group[0]


def lacking(table: Table, role: str) -> InputError:
    return table.error(
        f"found no {role} column among {some(table.columns, 12)}. "
        f"Name it with data.columns.{role}=NAME."
    )


def check_used(columns: Columns, tables: Iterable[Table]) -> None:
    """Refuse a setting that names a column which no file has."""
    tables = list(tables)
    for role, names in columns:
        for name in names:
            if name != NO_COLUMN and not any(named(table, name) for table in tables):
                known = {column for table in tables for column in table.columns[:40]}
                raise InputError(
                    f"data.columns.{role}={name} is not a column of "
                    f"{some(table.name for table in tables)}. {suggest(name, known)}"
                )


def quoted(text: str) -> str:
    """`text` as the value of a setting, safe to paste into a shell."""
    if text.isascii() and text.replace(".", "").replace("_", "").replace("-", "").isalnum():
        return text
    inner = text.replace('"', '\\"').replace("'", "'\\''")
    return f"'\"{inner}\"'"
