"""A network, written out as people write it, reads back as the same network."""

import gzip
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from pmtorch.core.network import Network

ITALIAN = {
    "station": "Stazione",
    "date": "Data",
    "pm10": "PM10 (µg/m³)",
    "lon": "Longitudine",
    "lat": "Latitudine",
    "altitude": "Quota",
    "area": "Tipo di zona",
    "type": "Tipo stazione",
}
ITALIAN_LEVELS = {
    "urban": "Urbana",
    "suburban": "Suburbana",
    "rural": "Rurale",
    "background": "Fondo",
    "traffic": "Traffico",
    "industrial": "Industriale",
}
DATES = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d %b %Y", "%B %d, %Y")
DATES += ("%d-%b-%y", "%Y/%m/%d", "%Y-%m-%dT00:00:00+01:00", "%d/%m/%Y 23:59")
CHOICES = {
    "layout": ("long", "wide", "one file", "days across"),
    "kind": ("csv", "xlsx", "parquet", "frame", "gz"),
    "encoding": ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"),
    "separator": (",", ";", "\t", "|", " "),
    "decimal": (".", ","),
    "newline": ("\n", "\r\n", "\r"),
    "dates": DATES,
    "gap": ("", "NA", "-9999", "n.d."),
    "italian": (False, True),
    "untidy": (False, True),
    "titled": (False, True),
}


@dataclass(frozen=True)
class Form:
    layout: str = "long"
    kind: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    newline: str = "\n"
    dates: str = "%Y-%m-%d"
    gap: str = ""
    italian: bool = False
    untidy: bool = False
    titled: bool = False

    def tables(self, network):
        stations = network.stations.reset_index()
        if self.italian:
            stations = stations.replace({"area": ITALIAN_LEVELS, "type": ITALIAN_LEVELS})
        wide = network.readings.rename_axis(columns=None)
        if self.kind in ("csv", "gz") or self.layout == "days across":
            wide.index = pd.Index(wide.index.strftime(self.dates.replace("%Y%m%d", self.compact)))
        wide = wide.rename_axis("date")
        if self.layout == "wide":
            return wide.reset_index(), stations
        if self.layout == "days across":
            return wide.T.rename_axis("station").reset_index(), stations
        rows = wide.reset_index().melt("date", var_name="station", value_name="pm10")
        if self.layout == "one file":
            return rows.merge(stations), None
        return rows.assign(station=rows["station"].str.lower()) if self.untidy else rows, stations

    @property
    def compact(self):
        # As a column's name, 20180320 is as likely a station's code.
        return "%Y-%m-%d" if self.layout == "days across" else "%Y%m%d"

    def save(self, table, path):
        table = table.rename(columns=ITALIAN if self.italian else {})
        if self.untidy:
            table = table.rename(columns=lambda name: f" {name.upper()} ".replace("Μ", "µ"))
        if self.kind == "frame":
            return table
        path = path.with_suffix(f".{self.kind}")
        if self.kind == "parquet":
            table.to_parquet(path)
        elif self.kind == "xlsx":
            with pd.ExcelWriter(path) as book:
                table.to_excel(book, index=False, startrow=2 * self.titled, na_rep=self.gap)
                if self.titled:
                    book.sheets["Sheet1"]["A1"] = "Qualità dell'aria"
        else:
            data = self.text(table).encode(self.encoding)
            path.write_bytes(gzip.compress(data, 1) if self.kind == "gz" else data)
        return path

    def text(self, table):
        def cell(value):
            if isinstance(value, float):
                value = self.gap if np.isnan(value) else repr(value).replace(".", self.decimal)
            value = f'"{value}"' if self.separator in value or not value else value
            return f" {value} " if self.untidy and value[0] != '"' else value

        rows = [list(table.columns), *table.to_numpy(object).tolist()]
        lines = [self.separator.join(map(cell, row)) for row in rows]
        if self.titled:
            lines = ["Qualità dell'aria, 2018", "", *lines[:2], "", *lines[2:], "", ""]
        return self.newline.join(lines)

    def round_trip(self, network, folder, load_files):
        readings, stations = self.tables(network)
        return load_files(
            self.save(readings, folder / "readings"),
            stations=None if stations is None else self.save(stations, folder / "stations"),
        )


def single_changes():
    changes = [{name: value} for name, values in CHOICES.items() for value in values[1:]]
    # Wide, because a workbook of 17,885 rows is slow to write.
    slow = {"kind": "xlsx"}
    changes = [slow | {"layout": "wide"} if change == slow else change for change in changes]
    excel = {"separator": ";", "decimal": ",", "encoding": "cp1252", "dates": "%d/%m/%Y"}
    return [{}, *changes, excel | {"italian": True, "titled": True, "layout": "one file"}]


@pytest.fixture(scope="module")
def emilia(real_data, named):
    # Forms change the headers' case, which a column of the user's own keeps.
    network = named("emilia")
    return replace(network, stations=network.stations.drop(columns="zone_name"))


@pytest.mark.slow
@pytest.mark.parametrize("change", single_changes(), ids=str)
def test_emilia_in_each_form(emilia, change, tmp_path, load_files, assert_same):
    form = replace(Form(), **change)
    if "encoding" in change:
        form = replace(form, italian=True)
    assert_same(form.round_trip(emilia, tmp_path, load_files), emilia)


NAMES = (
    "007",
    "0120",
    "Forlì Roma",
    "S. Lazzaro, via Poggi",
    "NA",
    "Nord",
    "<script>",
    "P.za d'Armi",
)


@st.composite
def networks(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    # Long enough to hold a day past the 12th, which tells day from month.
    days = pd.date_range("2015-01-01", periods=2000)[draw(st.integers(0, 1900)) :][:15]
    values = rng.lognormal(3, 0.6, (len(days), len(names))).round(draw(st.integers(0, 2)))
    values[1:][rng.uniform(size=values[1:].shape) < 0.2] = np.nan
    stations = pd.DataFrame(
        {
            "lon": rng.uniform(9, 12, len(names)).round(5),
            "lat": rng.uniform(44, 45, len(names)).round(5),
            "altitude": rng.uniform(0, 1500, len(names)).round(),
            "area": rng.choice(["urban", "suburban", "rural"], len(names)),
            "type": rng.choice(["background", "traffic", "industrial"], len(names)),
        },
        names,
    )
    return Network(stations, pd.DataFrame(values, days, names))


FORMS = st.builds(Form, **{name: st.sampled_from(values) for name, values in CHOICES.items()})


@settings(
    max_examples=80,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(network=networks(), form=FORMS)
def test_any_network_in_any_form(network, form, tmp_path, load_files, assert_same):
    assert_same(form.round_trip(network, tmp_path, load_files), network)
