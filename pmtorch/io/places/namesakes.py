"""Telling zones that only share a name from the parts of one zone."""

import re

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pmtorch.io.text.names import words

CODE_WORDS = (
    r"\b(id|fid|gid|key|iso|nuts|lau|ags|ars|hasc|istat|insee|teryt|terc|pro com)\d*\b"
    r"|cod|kod|geoid|fips|objectid"
)
# An export numbers its features under these names, and gives each island its own number.
ROW_NUMBER_WORDS = r"(ogc |cartodb )?(id|fid|gid|objectid)( ?\d+)?"
# With fewer names than this share of the codes, the names are those of groups of areas.
OWN_NAMES = 0.5
# Areas with codes of their own are one zone if they are this near.
NEAR_KM = 5
TOUCHING_KM = 0.5
# A part with less than this share of the area of its largest namesake is an exclave.
EXCLAVE = 0.05
COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def zone_labels(texts: pd.DataFrame, column: str, km: np.ndarray) -> list[str]:
    """Return each polygon's zone: its name, with a mark if a zone elsewhere has that name too.

    `texts` has the polygons' attributes, of which `column` names them, and `km` their shapes.
    """
    texts = texts.reset_index(drop=True)
    names = texts[column]
    code = _code_column(texts, column)
    if code is None or names.nunique() < OWN_NAMES * texts[code].nunique():
        return list(names)
    islands = _islands(names, km) if _is_row_number(texts[code]) else None
    labels = names.copy()
    for name, rows in texts.groupby(column).indices.items():
        if len(rows) < 2 or shapely.is_empty(km[rows]).any():
            continue
        if islands is None:
            zone = _by_code(km[rows], texts[code].iloc[rows])
        else:
            zone = _by_place(km[rows], islands[rows])
        if zone.max() > 0:
            members = [rows[zone == number] for number in range(zone.max() + 1)]
            for own, mark in zip(members, _marks(texts, code, km, members), strict=True):
                labels.iloc[own] = f"{name} ({mark})"
    return list(labels)


def _is_code(column: str) -> bool:
    return re.search(CODE_WORDS, words(column)) is not None


def _is_row_number(codes: pd.Series) -> bool:
    named = re.fullmatch(ROW_NUMBER_WORDS, words(str(codes.name)))
    return bool(named and codes.is_unique and codes.str.isdigit().all())


def _code_column(texts: pd.DataFrame, column: str) -> str | None:
    """Return the finest column whose every code has one name; a row number for want of that."""
    codes = [
        name
        for name in texts
        if name != column
        and _is_code(name)
        and (texts[name] != "").all()
        and texts.groupby(name)[column].nunique().max() == 1
    ]
    true = [name for name in codes if not _is_row_number(texts[name])]
    return max(true or codes, key=lambda name: texts[name].nunique(), default=None)


def _islands(names: pd.Series, km: np.ndarray) -> np.ndarray:
    """Say which polygons border no other zone, in a file whose zones mostly do."""
    first, second = shapely.STRtree(km).query(km, "dwithin", TOUCHING_KM)
    foreign = names.to_numpy()[first] != names.to_numpy()[second]
    bordering = np.isin(np.arange(len(km)), first[foreign])
    return ~bordering & (names[bordering].nunique() > names.nunique() / 2)


def _by_code(km: np.ndarray, codes: pd.Series) -> np.ndarray:
    """Number the zones among polygons of one name, which are joined by a code or by nearness."""
    _, first, code = np.unique(codes.to_numpy(str), return_index=True, return_inverse=True)
    same = np.array([np.arange(len(km)), first[code]])
    near = shapely.STRtree(km).query(km, "dwithin", NEAR_KM)
    return _connected(np.hstack([same, near]), len(km))


def _by_place(km: np.ndarray, islands: np.ndarray) -> np.ndarray:
    """Number the zones among polygons of one name, where only their places tell them apart.

    They are apart if the gap is wider than they are. Islands and exclaves go with the nearest.
    """
    km2 = shapely.area(km)
    bodies = np.flatnonzero(~islands & (km2 >= EXCLAVE * km2.max()))
    if len(bodies) < 2:
        return np.zeros(len(km), int)
    tree = shapely.STRtree(km[bodies])
    near = bodies[tree.query(km[bodies], "dwithin", np.sqrt(km2[bodies]))]
    nearest = np.array([np.arange(len(km)), bodies[tree.nearest(km)]])
    return _connected(np.hstack([near, nearest]), len(km))


def _connected(links: np.ndarray, count: int) -> np.ndarray:
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), (count, count))
    return connected_components(graph, directed=False)[1]


def _marks(texts: pd.DataFrame, code: str, km: np.ndarray, members: list[np.ndarray]) -> list[str]:
    """Return what tells namesakes apart: words such as their state, or else place and code."""
    largest = [own[shapely.area(km[own]).argmax()] for own in members]
    rows = texts.iloc[largest]
    for column in sorted(texts, key=lambda name: "name" not in words(name)):
        wordy = all(re.fullmatch(r"[^\W\d_]\D*", text) for text in rows[column])
        if wordy and rows[column].is_unique and not _is_code(column):
            return list(rows[column])
    centres = shapely.get_coordinates(shapely.centroid(km[largest]))
    east, north = (centres - centres.mean(axis=0)).T
    points = np.round(np.arctan2(north, east) / (np.pi / 4)).astype(int)
    return [f"{COMPASS[n]}, {code} {text}" for n, text in zip(points, rows[code], strict=True)]
