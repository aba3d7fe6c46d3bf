"""From the bytes of an xlsx workbook to a grid of text for each sheet."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from typing import Any

import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.io.text.formats import SAVE_AS, check_size, grid_of, is_workbook


def workbook_grids(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    """The cells of each visible sheet, as text."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not is_workbook(archive):
            raise InputError(f"{name} is a zip archive, not an xlsx file. Unpack it. {SAVE_AS}")
        check_size(name, sum(entry.file_size for entry in archive.infolist()))
        sheets = _sheets(data, values=True)
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        if any(re.search(rb"</f>(<v ?/>|<v></v>|</c>)", part) for part in parts):
            # A formula that was never calculated has no value: keep its text, not a blank.
            formulas = _sheets(data, values=False)
            sheets = {k: grid.where(grid != "", formulas[k]) for k, grid in sheets.items()}
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        SyntaxError,
        OSError,
        EOFError,
        RuntimeError,
        TypeError,
    ):
        raise InputError(f"{name} is a damaged xlsx file. Save or download it again.") from None
    return sheets


def _sheets(data: bytes, values: bool) -> dict[str, pd.DataFrame]:
    import openpyxl

    grids = {}
    with warnings.catch_warnings():
        # They concern styles and extensions, never values.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                # Many programs record a wrong size.
                sheet.reset_dimensions()
                grids[sheet.title] = grid_of([[_shown(cell) for cell in row] for row in sheet.rows])
    return grids


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        # A spreadsheet's 01:00 may be 00:59:59.997.
        moment = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return moment.isoformat(" ") if moment.time() != datetime.time() else str(moment.date())
    if isinstance(value, datetime.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).strip()
