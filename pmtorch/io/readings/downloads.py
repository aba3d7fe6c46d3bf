"""The tables that data=files is given, where monitors and sensors may be separate downloads."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from pmtorch.core.instruments import SENSOR
from pmtorch.io.agencies import apply_layout
from pmtorch.io.places.registry import Registry
from pmtorch.io.places.stations import coordinate_roles
from pmtorch.io.readings.parts import is_listing
from pmtorch.io.text.columns import possible
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import Table, TableSource, only_table, read_tables

Given = TypeVar("Given", bound=Rules)


class Download(NamedTuple):
    """Tables of readings from one source, which are all of one kind of sensor or all unmarked."""

    source: TableSource
    tables: list[Table]

    @property
    def name(self) -> str:
        """What messages call its tables once they are joined."""
        return str(self.source) if len(self.tables) > 1 else ""

    @property
    def instrument(self) -> str:
        """The kind of sensor that all its stations are, or an empty text."""
        return self.tables[0].instrument


def tables_of(source: TableSource, label: str, rules: Rules, lists: bool = False) -> list[Table]:
    """Return the tables of a source in their layouts. `lists` says that they list stations."""
    tables = read_tables(source, label)
    for table in tables:
        apply_layout(table, rules, lists)
    return tables


def list_in(source: TableSource, label: str, rules: Rules) -> Table:
    """Return, of a source's sheets or files, the one that places stations."""
    tables = tables_of(source, label, rules, lists=True)
    placed = [table for table in tables if len(tables) > 1 and is_listing(table, rules)]
    return only_table(placed or tables, source)


def by_instrument(source: TableSource, tables: Sequence[Table]) -> list[Download]:
    """Return the tables of a source as one download for each kind of sensor, and one of others."""
    kinds = dict.fromkeys(table.instrument for table in tables)
    return [Download(source, [t for t in tables if t.instrument == kind]) for kind in kinds]


def read_downloads(
    readings: Sequence[TableSource],
    sensors: Sequence[TableSource],
    stations: Sequence[TableSource],
    rules: Rules,
) -> tuple[list[Download], list[Table]]:
    """Return the downloads of readings, and the lists of their stations.

    A workbook, an archive or a folder may hold a list too. It is used if the monitors, or that
    kind of sensor, have none yet.
    """
    lists = [list_in(source, "data.stations", rules) for source in stations]
    with_list = {"", *(table.instrument for table in lists)} if lists else set()
    downloads = []
    for setting, sources in (("data.readings", readings), ("data.sensors", sensors)):
        for source in sources:
            tables = tables_of(source, setting, rules)
            inner = [table for table in tables if is_listing(table, rules)] if tables[1:] else []
            inner = inner if inner != tables else []
            tables = [table for table in tables if table not in inner]
            if setting == "data.sensors":
                for table in tables:
                    table.instrument = table.instrument or SENSOR
            own = by_instrument(source, tables)
            kinds = {download.instrument for download in own}
            if inner and not kinds <= with_list:
                for table in inner:
                    if table.agency is None and not table.roles:
                        apply_layout(table, rules, lists=True)
                lists += inner if len(kinds) > 1 else [only_table(inner, source)]
                with_list |= kinds
            downloads += own
    return downloads, lists


def places_itself(download: Download, registry: Registry, rules: Rules, crs: str | None) -> bool:
    """Say whether a download has coordinates of its own, for stations that the lists lack."""
    known = count = 0
    for table in download.tables:
        columns = possible(table, ["station"], rules.columns)
        if not columns or not coordinate_roles(table, rules, crs):
            return False
        names = [table.distinct(column)[1] for column in columns]
        known += max(map(registry.count, names))
        count += len(names[0])
    return known <= count / 2


def beside_monitors(rules: Given, download: Download) -> Given:
    """Return the rules for a download in a network of monitors and sensors.

    A layout of sensors knows its own clock, so data.clock and data.stamps speak of the monitors.
    """
    agency = download.tables[0].agency
    if agency and agency.instrument and agency.clock:
        return rules.model_copy(update={"clock": None, "stamps": None})
    return rules
