"""A region's outline from a file of polygons, from WKT, or from a table of vertices."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from pmtorch.core.coordinates import LON_LAT
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.outlines import repair_note
from pmtorch.io.places.polygons import BINARY, Features, enclosing, placed, read_features
from pmtorch.io.places.stations import coordinate_roles, no_coordinates, read_coordinates
from pmtorch.io.text.formats import read_bytes, to_utf8
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import TableSource, read_table

TABLES = (".xlsx", ".xlsm", ".parquet")


def with_border(network: Network, source: TableSource | BaseGeometry, rules: Rules) -> Network:
    """Give a network its border, which must hold one station at least."""
    name = str(source) if isinstance(source, str | Path) else "data.border"
    areas, repaired = placed(_outline(source, network.crs, rules), network, name)
    network = replace(network, border=enclosing(areas, network, name))
    return network.noting(repair_note(f"the border, {Path(name).name}"), sum(repaired))


def _outline(source: TableSource | BaseGeometry, crs: str, rules: Rules) -> Features:
    if isinstance(source, BaseGeometry):
        return Features([source], pd.DataFrame(), None)
    if isinstance(source, str | Path) and (path := Path(source)).suffix.lower() not in TABLES:
        if path.suffix.lower() in (*BINARY, ".kml"):
            return read_features(path)
        text = to_utf8(read_bytes(path.expanduser()), str(path))[0].decode().strip()
        if text.startswith("{"):
            return read_features(path)
        if re.match(r"(?i)(multi)?polygon\b", text):
            if (outline := shapely.from_wkt(text, on_invalid="ignore")) is None:
                raise InputError(f"{path} is not valid GeoJSON or WKT. Export it again.")
            return Features([outline], pd.DataFrame(), None)
    table = read_table(source, "data.border")
    if not (roles := coordinate_roles(table, rules, crs)):
        raise no_coordinates(table)
    vertices = read_coordinates(table, roles, rules)
    if len(vertices) < 3 or np.isnan(vertices).any():
        raise table.error("a border needs three vertices or more, each with both coordinates.")
    return Features([shapely.Polygon(vertices)], pd.DataFrame(), LON_LAT if "lon" in roles else crs)
