"""Whatever is added to a known layout, the readings stay as they were or the reader asks.

Each download is taken apart into grids of cells. Its readings are found by their values, so the
additions know nothing of any one layout.
"""

import csv
import gzip
import io
import re
import zipfile
import zlib
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from tests.io.downloads import DAILY, DOWNLOADS, HOURLY, save, workbook
from tests.io.readings.test_layouts import assert_right
from tests.stages import slow_but_for

SEEDS = range(2)
READINGS = np.concatenate([HOURLY.ravel(), DAILY.ravel()])
READINGS = np.concatenate([READINGS, DAILY.ravel() + 1, DAILY.ravel() - 1, DAILY.ravel() / 1000])
OTHER_UNITS = ["m³/h", "l/min", "%", "AQI", "°C", "mg/m3", "ng/m3", "ppb", "kWh"]
MASS = r"[µum]g[ ./-]?m-?[3³]"
STAMP = r"\d{4}[-/]?\d\d[-/]?\d\d[ T]\d\d:\d\d|\d\d[-.]\d\d[-.]\d{4} \d\d:\d\d"


class Grid(NamedTuple):
    name: str
    sheet: str | None
    separator: str
    rows: list

    @property
    def readings(self):
        """The row and the column of each reading."""
        cells = ((r, c, cell) for r, row in enumerate(self.rows) for c, cell in enumerate(row))
        return [(r, c) for r, c, cell in cells if is_reading(cell)]


def is_reading(cell):
    is_decimal = re.fullmatch(r"\d+[.,]\d+", cell)
    return is_decimal and np.isclose(float(cell.replace(",", ".")), READINGS, 1e-9).any()


def like(cell, value):
    return f"{value:.3f}".rstrip("0").rstrip(".").replace(".", "," if "," in cell else ".")


def scaled(cell, rng):
    return like(cell, round(float(cell.replace(",", ".")) * rng.uniform(0.1, 0.6), 2))


def grids_of(name, content):
    if name.endswith(".zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = ((f"all/{n.replace('/', ' ')}", archive.read(n)) for n in archive.namelist())
        return [grid for member in members for grid in grids_of(*member)]
    if name.endswith(".gz"):
        return grids_of(name.removesuffix(".gz"), gzip.decompress(content))
    if name.endswith(".parquet"):
        return grids_of(f"{name}.csv", pd.read_parquet(io.BytesIO(content)).to_csv(index=False))
    if name.endswith(".xlsx"):
        return [
            Grid(name, sheet.title, "", [[str(x or "") for x in row] for row in sheet.values])
            for sheet in openpyxl.load_workbook(io.BytesIO(content))
        ]
    if isinstance(content, bytes):
        content = content.decode("cp950" if name == "2021.csv" else "utf-8")
    separator = ";" if ";" in content else ","
    return [
        Grid(name, None, separator, list(csv.reader(io.StringIO(content), delimiter=separator)))
    ]


def files_of(grids):
    files = {}
    for grid in grids:
        if grid.sheet:
            files[grid.name] = workbook({g.sheet: g.rows for g in grids if g.name == grid.name})
        else:
            text = io.StringIO()
            csv.writer(text, delimiter=grid.separator).writerows(grid.rows)
            files[grid.name] = text.getvalue()
    return files


def first_data_row(grid):
    """Return the first row with a reading, or an earlier one that starts as it does."""
    first = grid.readings[0][0]
    return next(
        r for r, row in enumerate(grid.rows) if r == first or row[:1] == grid.rows[first][:1]
    )


def a_column_in_another_unit(grid, rng):
    unit = rng.choice(OTHER_UNITS)
    top = first_data_row(grid)
    column = rng.choice([c for _, c in grid.readings])
    above = [row[column] if column < len(row) else "" for row in grid.rows[:top]]
    names = [re.sub(MASS, unit, cell) for cell in above]
    if names == above:
        named = [r for r, cell in enumerate(above) if re.search("PM|MP", cell)] or [top - 1]
        names[named[0]] += f" ({unit})"
    for r, row in enumerate(grid.rows):
        if column < len(row):
            value = scaled(row[column], rng) if is_reading(row[column]) else row[column]
            row.insert(column + 1, names[r] if r < top else value)


def rows_in_another_unit(grid, rng):
    unit = rng.choice(OTHER_UNITS)
    for r in dict.fromkeys(r for r, _ in grid.readings):
        row = [scaled(x, rng) if is_reading(x) else re.sub(MASS, unit, x) for x in grid.rows[r]]
        grid.rows.append(row)


def a_repeated_header(grid, rng):
    top = first_data_row(grid)
    at = rng.choice([r for r, _ in grid.readings if r > top])
    grid.rows[at:at] = grid.rows[rng.choice([0, top - 1]) : top]


def a_repeated_header_above_other_values(grid, rng):
    factor = rng.uniform(1.1, 1.5)
    again = [
        [like(x, factor * float(x.replace(",", "."))) if is_reading(x) else x for x in row]
        for row in grid.rows
    ]
    grid.rows.extend(again)


def rows_of_another_duration(grid, rng):
    """Add a mean of some 24 rows after each first one. Its end, if it has one, says so."""
    rows = list(dict.fromkeys(r for r, _ in grid.readings))
    length = pd.Timedelta(days=1 if len(rows) > 9 else rng.choice([7, 14, 30]))
    for r in rows[:: 23 if len(rows) > 9 else 1][::-1]:
        row = [scaled(x, rng) if is_reading(x) else x for x in grid.rows[r]]
        row = [{"hour": "day", "uur": "dag", "24 HOUR": "1 WEEK"}.get(x, x) for x in row]
        stamps = [c for c, cell in enumerate(row) if re.fullmatch(rf"(?:{STAMP})(:00)?", cell)]
        if len(stamps) == 2:
            start = pd.to_datetime(row[stamps[0]], dayfirst=not row[stamps[0]].startswith("20"))
            row[stamps[1]] = respelled(row[stamps[0]], start, start + length)
        grid.rows.insert(r + 1, row)


def respelled(text, old, new):
    days = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%m-%Y", "%d.%m.%Y")
    form = next(form for form in days if text.startswith(f"{old:{form}}"))
    return text.replace(f"{old:{form}}", f"{new:{form}}")


ADDITIONS = [
    a_column_in_another_unit,
    rows_in_another_unit,
    a_repeated_header,
    a_repeated_header_above_other_values,
    rows_of_another_duration,
]


def with_addition(name, addition, seed):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    files = DOWNLOADS[name]()
    lists = {n: content for n, content in files.items() if n.startswith("stations.")}
    grids = [grid for n in files if n not in lists for grid in grids_of(n, files[n])]
    for grid in grids:
        if len({r for r, _ in grid.readings}) > 1:
            addition(grid, rng)
    return files_of(grids) | lists


@pytest.mark.parametrize("name", slow_but_for(["eea", "openaq", "poland"], DOWNLOADS))
def test_an_addition_changes_no_value_without_a_question(name, tmp_path, load_files):
    assert_right(load_files(**save(with_addition(name, lambda *_: None, 0), tmp_path)))
    for addition in ADDITIONS:
        for seed in SEEDS:
            folder = tmp_path / f"{addition.__name__}{'_again' * seed}"
            folder.mkdir()
            try:
                network = load_files(**save(with_addition(name, addition, seed), folder))
            except InputError:
                continue
            assert_right(network)
