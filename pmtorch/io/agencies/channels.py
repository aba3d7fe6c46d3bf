"""The choice among the columns in which a device gives one quantity, as a layout makes it."""

import pandas as pd

from pmtorch.core.errors import some
from pmtorch.io.text.cells import Table
from pmtorch.io.text.columns import chosen
from pmtorch.io.text.names import known_pollutant, weather_name, words
from pmtorch.io.text.numbers import read_numbers
from pmtorch.io.text.rules import Agency, Rules


def take_channels(table: Table, agency: Agency, rules: Rules) -> None:
    """Leave one column for each of the layout's `channels`, under the name of its quantity."""
    value = chosen(table, "value", rules.columns)
    for quantity, choices in agency.channels.items():
        columns = _first_present(table, choices)
        if not columns or (value and known_pollutant(quantity)):
            continue
        if len(columns) > 1:
            own = rules.under(agency)
            numbers = pd.DataFrame({c: read_numbers(table, c, own).values for c in columns})
            cells = numbers.mean(axis=1).to_numpy()
            table.note(f"rows whose {quantity} is the mean of {some(columns)}", len(cells))
            table.note(
                f"rows whose {quantity} is of one channel alone", (numbers.count(axis=1) == 1).sum()
            )
        else:
            cells = table.cells[columns[0]].array
            table.note(
                f"rows whose {quantity} is {columns[0]}", len(cells) * (columns != [quantity])
            )
        rivals = [c for c in table.columns if c not in columns and _quantity(c) == quantity]
        table.note(f"other columns of {quantity} not used ({some(rivals, 3)})", len(rivals))
        table.cells = table.cells.drop(columns=[*columns, *rivals]).assign(**{quantity: cells})


def _first_present(table: Table, choices: list[str]) -> list[str]:
    """Return the columns of the first choice, such as "a & b", that the table has values in."""
    # By words, since PM1.0 and PM10 differ only by their punctuation.
    by_words = {words(column): column for column in table.columns}
    for choice in choices:
        columns = [by_words.get(words(name), "") for name in choice.split("&")]
        if all(columns) and any(any(table.distinct(column)[1]) for column in columns):
            return columns
    return []


def _quantity(column: str) -> str:
    return known_pollutant(column) or weather_name(column)
