"""Agencies' layouts: each is a YAML file here, or one of the user's own in `data.layouts`."""

from functools import cache
from pathlib import Path

import numpy as np

from pmtorch.core.errors import some
from pmtorch.io.text.cells import Table, column_names, texts_of
from pmtorch.io.text.columns import NO_COLUMN, find, named, parts_named
from pmtorch.io.text.names import key, words
from pmtorch.io.text.rules import Agency, Rules


@cache
def known_agencies() -> list[Agency]:
    return [Agency.read(path) for path in sorted(Path(__file__).parent.glob("*.yaml"))]


def apply_layout(table: Table, rules: Rules) -> None:
    """Recognise the table's layout, and join the columns of roles given as "state+site"."""
    agencies = [*rules.layouts, *known_agencies()]
    agency = next((agency for agency in agencies if _fits(table, agency)), None)
    table.agency = agency if agency and agency.title else None
    for role, given in rules.columns:
        for name in given or (agency.columns.get(role, []) if agency else []):
            parts = [name] if name == NO_COLUMN else parts_named(table, name)
            if len(parts) > 1:
                table.cells[name] = texts_of(*table.joined(parts, "-"))
                table.cells = table.cells.drop(columns=parts)
            if parts:
                table.roles[role] = name if len(parts) > 1 else parts[0]
                break
    if table.agency:
        assumed = f" ({table.agency.assumes})" if table.agency.assumes else ""
        table.note(f"rows recognised as {table.agency.title}{assumed}", len(table.cells))
        _name_pollutants(table, table.agency, rules)
        _omit(table, table.agency)


def _fits(table: Table, agency: Agency) -> bool:
    if not {key(name) for name in agency.has} <= set(map(key, table.columns)):
        return False
    titles = words(" ".join(cell for row in table.titles for cell in row.values()))
    return words(agency.titled) in titles


def _name_pollutants(table: Table, agency: Agency, rules: Rules) -> None:
    """Codes become names, in the column of pollutants or else in the header."""
    if agency.pollutants and (column := find(table, "pollutant", rules.columns)):
        codes, texts = table.distinct(column)
        # A code may have zeros in front, or end a vocabulary's address.
        plain = (text.rpartition("/")[2].lstrip("0").removesuffix(".0") for text in texts)
        names = {code.lstrip("0"): name for code, name in agency.pollutants.items()}
        texts = [names.get(code, text) for code, text in zip(plain, texts, strict=True)]
        table.cells[column] = texts_of(codes, texts)
    elif not rules.columns.value:
        renamed = {named(table, code): name for code, name in agency.pollutants.items()}
        table.cells.columns = column_names([renamed.get(c, c) for c in table.columns])


def _omit(table: Table, agency: Agency) -> None:
    """The rows that the entry lists go, unless the table has no others."""
    for name, unwanted in agency.omit.items():
        if column := named(table, name):
            codes, texts = table.distinct(column)
            omitted = np.isin(list(map(words, texts)), list(map(words, unwanted)))
            if not omitted.all():
                which = some(np.array(texts)[omitted])
                table.keep(~omitted[codes], f"rows whose {column} is {which} left out")
