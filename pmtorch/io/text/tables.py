"""`read_table`: any table, with its header found and its cells as they were written."""

import glob
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Change
from pmtorch.io.text import formats
from pmtorch.io.text.formats import HEADER_WITHIN_ROWS, SAMPLE_ROWS, SAVE_AS, TEXT
from pmtorch.io.text.names import ROLE_NAMES, UNIT, key, split_unit

TableSource: TypeAlias = str | Path | pd.DataFrame

FOOTER_WITHIN_ROWS = 10
FOOTER = (
    r"(?i)(totale?|sum|media|mean|average|massimo|minimo|max|min):?$|(source|fonte|not[ae]s?)\b.*:"
)
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(eq=False)
class Table:
    """Cells under their own column names, indexed by their row number in the file.

    Text has no spaces around it, and an empty cell is "". Parquet files and DataFrames keep their
    numbers and dates. `changes` grows as the table is read and cleaned.
    """

    name: str
    cells: pd.DataFrame
    separator: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """A column's different texts, and for each row the number of its own."""
        if self.cells[column].dtype == TEXT:
            coded = pa.chunked_array(pa.array(self.cells[column])).dictionary_encode()
            whole = coded.combine_chunks()
            return whole.indices.to_numpy(), whole.dictionary.to_pylist()
        codes, values = pd.factorize(self.cells[column], use_na_sentinel=False)
        if values.dtype.kind == "M":
            return codes, pd.Series(values.astype(str)).where(values.notna(), "").tolist()
        return codes, ["" if pd.isna(value) else str(value).removesuffix(".0") for value in values]

    def joined(self, columns: Sequence[str], glue: str = "\n") -> tuple[np.ndarray, list[str]]:
        """Like `distinct`, for the cells of several columns side by side."""
        return reduce(partial(paired, glue=glue), map(self.distinct, columns))

    def text(self, column: str) -> np.ndarray:
        codes, texts = self.distinct(column)
        return np.array(texts, object)[codes]

    def unit(self, column: str) -> str:
        return self.units.get(column) or split_unit(column)[1]

    def keep(self, rows: np.ndarray, others: str = "") -> None:
        """Keep only `rows`, and count the rest as `others`."""
        if not rows.all():
            self.cells = _rows(self.cells, rows)
            self.note(others, (~rows).sum() if others else 0)

    def note(self, what: str, number: int | np.integer) -> None:
        if not number:
            return
        what = f"{Path(self.name).name}: {what}"
        counts = dict(self.changes)
        counts[what] = counts.get(what, 0) + int(number)
        self.changes[:] = [Change(*change) for change in counts.items()]

    def unrecorded(self) -> "Table":
        """The same cells for a second pass, whose changes are on record already."""
        return replace(self, changes=[])

    def error(self, message: str, at: int | np.integer | None = None) -> InputError:
        """An error in this table, or in the row at position `at`."""
        row = "" if at is None else f", row {self.cells.index[int(at)]}"
        return InputError(f"{self.name}{row}: {message}")


def paired(
    first: tuple[np.ndarray, list[str]], second: tuple[np.ndarray, list[str]], glue: str
) -> tuple[np.ndarray, list[str]]:
    """Two results of `Table.distinct` as one."""
    (codes, texts), (own, parts) = first, second
    codes, pairs = pd.factorize(codes.astype(np.int64) * len(parts) + own)
    pieces = ((texts[pair // len(parts)], parts[pair % len(parts)]) for pair in pairs)
    return codes, [glue.join(filter(None, piece)) for piece in pieces]


def _rows(cells: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    """`cells[kept]`, without copying the text where only a few rows go."""
    gone = np.flatnonzero(~kept)
    if len(gone) > FOOTER_WITHIN_ROWS or cells.shape[1] > SAMPLE_ROWS:
        return cells[kept]
    return pd.concat(cells.iloc[after + 1 : end] for after, end in pairwise([-1, *gone, len(kept)]))


def read_table(source: TableSource, label: str = "the table") -> Table:
    """Read a CSV, TSV, xlsx or Parquet file, or a DataFrame, which messages call `label`."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, label)
    name, path, sheet = str(source), Path(source).expanduser(), None
    if named := re.fullmatch(r"(.+\.xls[xm]):(.+)", str(path), re.IGNORECASE):
        path, sheet = Path(named[1]), named[2]
    data = formats.read_bytes(path)
    if data.startswith(b"PAR1"):
        return _from_frame(_parquet(data, name), name)
    if data.startswith(b"PK\x03\x04"):
        return _from_grid(_sheet(formats.workbook_grids(data, name), sheet, name), name)
    if data.startswith(OLD_EXCEL):
        raise InputError(f"{name} is an old or locked Excel file (xls). {SAVE_AS}")
    data, encoding = formats.to_utf8(data, name)
    if not data or data.isspace():
        raise _empty(name)
    grid, separator = formats.text_grid(data, name)
    table = _from_grid(grid, name)
    table.separator = separator
    table.note("files not in UTF-8, read as cp1252", encoding == "cp1252")
    return table


def read_tables(sources: TableSource | Sequence[TableSource], label: str) -> list[Table]:
    """Read one table or several. A path may hold wildcards."""
    tables = []
    for source in [sources] if isinstance(sources, TableSource) else sources:
        matches: Sequence[TableSource] = []
        if isinstance(source, str | Path) and not Path(source).exists():
            matches = sorted(glob.glob(str(Path(source).expanduser())))
        tables += [read_table(match, label) for match in matches or [source]]
    return tables


def _empty(name: str) -> InputError:
    return InputError(f"{name} is empty. It needs a row of column names, and rows below it.")


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        formats.check_size(name, len(data), file.metadata.num_rows)
        return file.read().to_pandas(date_as_object=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{name} is a damaged Parquet file. Save or download it again.") from None


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    formats.check_size(name, 0, len(frame))
    if frame.empty:
        raise _empty(name)
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        unnamed = "date" if index.dtype.kind == "M" else "index"
        names = [level or unnamed for level in index.names]
        if not set(names) <= set(frame.columns):
            frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = _column_names([str(column).strip() for column in frame.columns])
    cells = frame.set_axis(columns, axis=1).set_axis(np.arange(1, len(frame) + 1))
    for column in columns:
        if cells[column].dtype.kind not in "fiuM":
            cells[column] = cells[column].astype(TEXT).fillna("").str.strip()
    table = Table(name, cells)
    table.keep(filled(cells).sum(axis=1) > 0)
    if table.cells.empty:
        raise _empty(name)
    return table


def filled(cells: pd.DataFrame) -> np.ndarray:
    """For each cell, whether it holds anything."""
    columns = (own != "" if own.dtype == TEXT else own.notna() for _, own in cells.items())
    return np.array([column.to_numpy(bool) for column in columns]).T


def _sheet(grids: dict[str, pd.DataFrame], wanted: str | None, name: str) -> pd.DataFrame:
    if wanted is not None:
        if wanted not in grids:
            raise InputError(f"{name}: there is no sheet {wanted}. {suggest(wanted, grids)}")
        return grids[wanted]

    def score(grid: pd.DataFrame) -> tuple[bool, bool, bool]:
        rows = grid.head(HEADER_WITHIN_ROWS).to_numpy(object).tolist()
        tabular = sum(sum(map(bool, row)) > 1 for row in rows) > 1
        return tabular, any(map(_known_names, rows)), not grid.empty

    best = max(map(score, grids.values()), default=None)
    titles = [title for title, grid in grids.items() if score(grid) == best]
    if not best or not any(best):
        raise _empty(name)
    if len(titles) > 1:
        raise InputError(
            f"{name} has several sheets with tables: {some(titles)}. "
            f"Name one after a colon, as in {name}:{titles[0]}"
        )
    return grids[titles[0]]


def _known_names(row: list[str]) -> int:
    return sum(key(cell) in ROLE_NAMES and not cell.endswith(":") for cell in row[:100])


def _header_position(grid: pd.DataFrame, counts: np.ndarray) -> int:
    """Of the first rows that are about full, the one with most of the usual column names."""
    # The first column may have no name.
    full = max(np.quantile(counts, 0.9, method="lower") - 1, min(2, counts.max()))
    rows = grid.head(HEADER_WITHIN_ROWS).to_numpy(object).tolist()
    scores = [
        (counts[at] >= max(full / 2, min(2, full)), _known_names(row), min(counts[at], full))
        for at, row in enumerate(rows)
    ]
    return scores.index(max(scores))


def _from_grid(grid: pd.DataFrame, name: str) -> Table:
    counts = filled(grid).sum(axis=1, dtype=np.min_scalar_type(grid.shape[1]))
    if not counts.all():
        grid, counts = _rows(grid, counts > 0), counts[counts > 0]
    if grid.empty:
        raise _empty(name)
    position = _header_position(grid, counts[:SAMPLE_ROWS].astype(int))
    header = grid.iloc[position].tolist()
    if all(re.fullmatch(r"[-+]?\d[\d.,:/ T-]*|", cell) for cell in header):
        raise InputError(f"{name} has no row of column names. Add one above row {grid.index[0]}.")
    table = Table(name, grid.iloc[position + 1 :].set_axis(_column_names(header), axis=1))
    table.note("rows above the header skipped", position)
    if not table.cells.empty:
        _drop_remarks(table, header, counts[position + 1 :])
    if table.cells.empty:
        raise InputError(f"{name} is empty below its header. It needs one row of data at least.")
    _drop_unnamed(table, header)
    _take_units(table)
    return table


def _column_names(header: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(header, start=1):
        name = " ".join(cell.split()) or f"column {number}"
        names[f"{name} (column {number})" if name in names else name] = None
    return list(names)


def _drop_remarks(table: Table, header: list[str], counts: np.ndarray) -> None:
    """Comments, the header repeated where files were joined, and totals or notes at the end."""
    named = [number for number, cell in enumerate(header) if cell]
    first = table.cells.iloc[:, named[0]]
    remark = counts < max(2, math.ceil(len(named) / 2))
    remark[remark] = first[remark].str.startswith(("#", "```")).to_numpy(bool)
    for at in np.flatnonzero((first == header[named[0]]).to_numpy(bool)).tolist():
        remark[at] = table.cells.iloc[at].tolist() == header
    for at in range(len(first) - 1, max(len(first) - FOOTER_WITHIN_ROWS, 0), -1):
        label = first.iloc[at]
        prose = counts[at] == 1 < len(named) and len(re.findall(r"[^\W\d]+", label)) > 4
        if not (remark[at] or prose or (re.match(FOOTER, label) and (first == label).sum() == 1)):
            break
        remark[at] = True
    table.keep(~remark, "comments, repeated headers and closing totals skipped")


def _drop_unnamed(table: Table, header: list[str]) -> None:
    """Empty columns without a name go; cells beyond the header's end are an error."""
    last = max(number for number, cell in enumerate(header) if cell)
    unnamed = [number for number, cell in enumerate(header) if not cell]
    if not unnamed:
        return
    used = filled(table.cells.iloc[:, unnamed])
    beyond = used[:, np.array(unnamed, int) > last].any(axis=1)
    if beyond.any():
        raise table.error(
            f"the row has more cells than the {last + 1} that the header names. Name every "
            "column, and put quotes around cells that hold the separator, such as 12,5.",
            beyond.argmax(),
        )
    empty = np.array(unnamed, int)[~used.any(axis=0)]
    if len(empty):
        table.cells = table.cells.drop(columns=table.cells.columns[empty])


def _take_units(table: Table) -> None:
    row = {column: cell.strip("()[] ") for column, cell in table.cells.iloc[0].items()}
    units = {k: cell for k, cell in row.items() if re.fullmatch(UNIT, cell, re.IGNORECASE)}
    numbers = any(re.match(r"[-+<]?\d", cell) for cell in row.values())
    if units and not numbers and len(table.cells) > 1:
        table.units, table.cells = units, table.cells.iloc[1:]
        table.note("rows of units skipped", 1)
