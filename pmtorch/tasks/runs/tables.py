"""CSV files that a spreadsheet opens safely, and that read back as they were."""

import csv
import io
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

# A spreadsheet would run text that starts so; an apostrophe before it keeps it text.
FORMULA = re.compile(r"(?!-?\d+([.,]\d+)?$)'*\s*[=+\-@\t\r]")


def as_text(value: str) -> str:
    return f"'{value}" if FORMULA.match(value) else value


def _as_given(value: str) -> str:
    return value[1:] if value.startswith("'") and FORMULA.match(value[1:]) else value


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    kinds = {"M": "date", "f": "float64", "i": "int64", "u": "int64", "b": "bool"}
    return {str(name): kinds.get(column.dtype.kind, "text") for name, column in table.items()}


def _arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "M":
        times = column.dt.tz_localize(None)
        kind = pa.timestamp("s") if times.dt.hour.any() else pa.date32()
        return pa.array(times).cast(kind, safe=False)
    if column.dtype.kind in "fiub":
        return pa.array(column, from_pandas=True)
    codes, values = pd.factorize(column)
    texts = pa.array([as_text(str(value)) for value in values], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def write_table(table: pd.DataFrame, path: Path) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(as_text(str(name)) for name in table.columns)
    body = pa.table({str(i): _arrow(column) for i, (_, column) in enumerate(table.items())})
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(body, file, pyarrow.csv.WriteOptions(include_header=False))


def read_own_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    """A table from `write_table`, given its `column_kinds`."""
    types = {name: "string" if kind in ("text", "date") else kind for name, kind in kinds.items()}
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=list(kinds), skip_rows_after_names=1),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
    ).to_pandas()
    for name, kind in kinds.items():
        if kind == "date":
            table[name] = pd.to_datetime(table[name]).dt.as_unit("ns")
        elif kind == "text":
            table[name] = table[name].map({v: _as_given(v) for v in table[name].dropna().unique()})
    return table
