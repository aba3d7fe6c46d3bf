"""What an assessment says of areas and residents."""

import pandas as pd

from pmtorch.core.network import WHOLE
from pmtorch.report.page import Block, Notice, Table
from pmtorch.tasks.assessment import Assessment

CAPTION = (
    "Where either of a standard's limits is broken, with 95% intervals. What the stations cannot "
    "support is left out. zones.csv has the numbers."
)


def quotable_cells(assessment: Assessment, year: int) -> pd.DataFrame | None:
    """The supported ones; None if the map is not fit to give a share of the area."""
    if assessment.cells is None or assessment.grid is None or assessment.grid.assumed:
        return None
    cells = assessment.cells.query(f"year == {year} and supported")
    return cells if cells["area_km2"].sum() else None


def _rounded(value: float) -> str:
    """To three digits, and to one decimal at most."""
    return f"{float(f'{value:.3g}'):,.1f}".removesuffix(".0")


def _with_interval(row: pd.Series, unit: str = "") -> str:
    if pd.isna(row["mean"]):
        return "–"
    write = "{:.1f}".format if row["quantity"] == "exposure" else _rounded
    mean, low, high = (write(row[name]) for name in ("mean", "q2.5", "q97.5"))
    return f"{mean}{unit}" + f" ({low}–{high})" * (low != high)


def _of(assessment: Assessment, year: int, **values: str) -> pd.DataFrame:
    assert assessment.zones is not None
    rows = assessment.zones[assessment.zones["year"] == year]
    return rows[(rows[list(values)] == pd.Series(values)).all(axis=1)]


def _quoted(assessment: Assessment, year: int) -> bool:
    return assessment.zones is not None and quotable_cells(assessment, year) is not None


def summary(assessment: Assessment, year: int) -> list[str]:
    """A line for each standard, and one for what is left out."""
    if not _quoted(assessment, year):
        return []
    lines = []
    for key, rows in _of(assessment, year, zone=WHOLE).groupby("standard", sort=False):
        area, *others = (row for _, row in rows.iterrows())
        home = f", home to {_with_interval(others[0], ' residents')}" if others else ""
        label = assessment.standards[key].label
        lines.append(f"Above the limits of “{label}”: {_with_interval(area, ' km²')}{home}.")
    text = f"In brackets are 95% intervals. The map covers {_rounded(area['total'])} km²"
    if area["left_out"] > 0:
        people = f" with {_rounded(others[0]['left_out'])} residents" if others else ""
        text += f", of which {_rounded(area['left_out'])} km²{people} are left out as blank or "
        text += "unsupported"
    return [*lines, f"{text}."]


def blocks(assessment: Assessment, year: int) -> list[Block]:
    if assessment.grid and assessment.grid.assumed:
        return [Notice(f"{assessment.grid.assumed} So no areas are quoted.", "warning")]
    if not _quoted(assessment, year):
        return []
    tables: list[Block] = []
    for quantity, unit in {"area_km2": "km²", "residents": "residents"}.items():
        if (rows := _of(assessment, year, quantity=quantity)).empty:
            continue
        zones = rows.drop_duplicates("zone")
        table = {"zone": list(zones["zone"]), unit: list(zones["total"].map(_rounded))}
        for key, own in rows.groupby("standard", sort=False):
            label = f"above: {assessment.standards[key].label}"
            table[label] = list(own.apply(_with_interval, axis=1))
        table["left out"] = list(zones["left_out"].map(_rounded))
        if quantity == "residents":
            exposure = _of(assessment, year, quantity="exposure").drop_duplicates("zone")
            table["mean exposure, µg/m³"] = list(exposure.apply(_with_interval, axis=1))
        tables.append(Table(pd.DataFrame(table), f"In {unit}. {CAPTION}"))
    return tables
