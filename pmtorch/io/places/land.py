"""The land that is mapped where the user gives no border and no zones."""

import os
from dataclasses import replace

import numpy as np
import shapely
from shapely.affinity import scale
from shapely.geometry.base import BaseGeometry

from pmtorch.core.coordinates import LON_LAT, Plane, near_longitude
from pmtorch.core.errors import some
from pmtorch.core.network import Network
from pmtorch.core.outlines import area_of, simplified
from pmtorch.core.region import HULL_MARGIN, STATION_LAND_KM, hull
from pmtorch.io.places import world

# The outlines are rounded to about this, so they are widened by it on a map as small as a city.
ROUNDING_KM = 3
CITY_KM = 80
FINEST_KM = 0.01
# A station this near a country may well stand in it.
DOUBT_KM = 5
NEARBY_DEGREES = 1
# The outlines leave 4% of Italy's residents at sea, and 0.1% further out than this.
SHORE_KM = 5
# Stations span a land if their widened hull covers this share of it.
SPANNED = 0.5
NEARLY_ALL = 0.99
# A country with a smaller share of the stations is mapped only around its own.
FEW_STATIONS = 0.2
# An island without a station goes with a country, or with one of its land masses, from this far.
NATIONAL_ISLAND_KM = 250
LOCAL_ISLAND_KM = 50
# It is a land in its own right if it is larger than this share of the largest that is taken.
LARGEST_ISLAND = 0.25
# An enclave, or a scrap that a lake's outline leaves of a country's, may be all rounding.
SCRAP_KM2 = 25


def with_land(network: Network) -> Network:
    """Give a network its `land`, unless it has a region of its own or no place on Earth."""
    if not _wants_land(network) or os.environ.get("PMTORCH_WORLD_RELIEF") == "0":
        return network
    if (outlines := world.outlines()) is None:
        return network.noting("maps not cut to countries and lakes, whose files are missing", 1)
    atlas = _Atlas(network, outlines)
    if atlas.share_ashore <= 0.5:
        return network.noting("maps not cut to land, as most of the stations are at sea", 1)
    shape, taken = atlas.land()
    outside = atlas.stations[~shapely.intersects(shape, atlas.stations)]
    around = shapely.intersection(shapely.buffer(outside, STATION_LAND_KM), atlas.hull)
    shape = shapely.union_all([shape, *around])
    land = atlas.to_network(shape)
    if land is None:
        return network.noting("maps not cut to land, which data.crs cannot show", 1)
    kept = "stations outside the countries' coarse outlines, kept on the map"
    shore = atlas.to_network(atlas.water_beside(shape))
    credit = f"{network.credit} {world.CREDIT}".strip()
    return (
        replace(network, land=land, shore=shore or None, credit=credit)
        .noting(f"countries mapped, as no border is given ({some(taken, 8)})", len(taken))
        .noting(kept, len(outside))
    )


def _wants_land(network: Network) -> bool:
    if network.border is not None or network.zones or network.grid is not None:
        return False
    if network.plane.middle is None or network.simulated or network.species is not None:
        return False
    return bool(np.ptp(network.km, axis=0).max() >= ROUNDING_KM)


class _Atlas:
    """The countries around a network, in km on an equal-area map.

    The network's own map would not do: a national grid has no place for a country's far parts.
    """

    def __init__(self, network: Network, outlines: world.World) -> None:
        self.network = network
        own = network.plane
        degrees = own.to_degrees(network.sites.coordinates)
        lon, lat = own.centre or (own.middle, degrees[:, 1].mean())
        crs = f"+proj=laea +lat_0={lat:g} +lon_0={lon:g} +datum=WGS84"
        self.plane = Plane(LON_LAT, crs, 0.001, own.centre, own.middle)
        self.stations = np.asarray(shapely.points(self.plane.to_km(degrees)))
        self.margin_km = HULL_MARGIN * np.ptp(network.km, axis=0).max()
        self.hull = _moved(hull(network), own, self.plane)

        self.outlines = outlines
        self.projected: dict[str, BaseGeometry] = {}
        self.countries = self._countries_near(degrees)
        nearby = np.array([outlines.countries[name] for name in self.countries], object)
        wet = shapely.STRtree(outlines.lakes).query(nearby)[1]
        self.lakes = shapely.union_all([self._in_km(outlines.lakes[n]) for n in np.unique(wet)])
        shapely.prepare(list(self.countries.values()))
        self.near = {
            name: shapely.dwithin(shape, self.stations, DOUBT_KM)
            for name, shape in self.countries.items()
        }

    def _countries_near(self, degrees: np.ndarray) -> dict[str, BaseGeometry]:
        places = shapely.STRtree(shapely.points(near_longitude(degrees[:, 0], 0), degrees[:, 1]))
        found = {}
        for name, shape in self.outlines.countries.items():
            if len(places.query(shape, "dwithin", NEARBY_DEGREES)):
                if name not in self.projected:
                    self.projected[name] = self._in_km(shape)
                found[name] = self.projected[name]
        return found

    def _in_km(self, shape: BaseGeometry) -> BaseGeometry:
        # A wide map divides every edge finely, which is far more than a small lake needs.
        return simplified(area_of(self.plane.shape_to_km(area_of(shape))), FINEST_KM)

    @property
    def share_ashore(self) -> float:
        return float(np.mean(np.any(list(self.near.values()), axis=0)))

    def to_network(self, shape: BaseGeometry) -> BaseGeometry | None:
        """Return a shape in the network's coordinates, or None if it does not fit them."""
        metres = scale(shape, 1000, 1000, origin=(0, 0))
        moved = self.network.plane.moved(metres, self.plane.crs, self.network.crs)
        return area_of(moved) if np.isfinite(shapely.get_coordinates(moved)).all() else None

    def land(self) -> tuple[BaseGeometry, list[str]]:
        """Return the land to map, and in words what it takes of each country."""
        members = self._members()
        shares = {name: self._share_of(name, own) for name, own in members.items()}
        wanted = shapely.union_all([share for share, _ in shares.values()])
        low, high = np.reshape(wanted.bounds, (2, 2))
        dry = shapely.union_all([self.countries[name] for name in members])
        dry = _without_scraps(area_of(dry.difference(self.lakes)), self.lakes)
        land = area_of(dry.intersection(wanted))
        if (high - low).max() < CITY_KM:
            widened = dry.intersection(self.hull.buffer(ROUNDING_KM)).buffer(ROUNDING_KM)
            land = area_of(land.union(widened.intersection(self.hull)))
        return land, [words for _, words in shares.values()]

    def water_beside(self, land: BaseGeometry) -> BaseGeometry:
        """Return the strip along a land that is sea or lake, and so is no neighbour's."""
        strip = area_of(land.buffer(SHORE_KM, quad_segs=2).difference(land))
        # A neighbour may lie far from every station, so it is looked for along the strip.
        degrees = self.plane.from_km(shapely.get_coordinates(strip.segmentize(CITY_KM)))
        neighbours = self._countries_near(degrees)
        dry = shapely.union_all(list(neighbours.values()))
        return area_of(strip.difference(area_of(dry.difference(self.lakes))))

    def _members(self) -> dict[str, np.ndarray]:
        """Return the fewest countries that account for the stations, each with its own.

        A station on a border so goes to the country that has the others.
        """
        inside = {
            name: shapely.intersects(shape, self.stations).sum()
            for name, shape in self.countries.items()
        }
        choices = np.sum(list(self.near.values()), axis=0)
        sure = {name: (near & (choices == 1)).sum() for name, near in self.near.items()}
        members = {}
        left = choices > 0
        for name in sorted(self.near, key=lambda name: (sure[name], inside[name]), reverse=True):
            if (own := self.near[name] & left).any():
                members[name] = self.stations[own]
                left &= ~own
        return members

    def _share_of(self, name: str, stations: np.ndarray) -> tuple[BaseGeometry, str]:
        """Return a shape that holds what is mapped of a country, and that in words."""
        country = self.countries[name]
        masses = _parts(country)
        areas = shapely.area(masses)
        settled = np.zeros(len(masses), bool)
        settled[shapely.STRtree(stations).query(masses, "dwithin", DOUBT_KM)[0]] = True
        own_hull = shapely.multipoints(stations).convex_hull
        covered = shapely.area(shapely.intersection(masses, own_hull.buffer(self.margin_km)))
        spanned = settled & (covered >= SPANNED * areas)

        if np.where(spanned, areas, covered).sum() >= SPANNED * areas.sum():
            taken = _with_islands(masses, settled, NATIONAL_ISLAND_KM)
            whole = areas[taken].sum() > NEARLY_ALL * areas.sum()
            return _filled(masses[taken]), f"{'all' if whole else 'most'} of {name}"
        if len(stations) >= FEW_STATIONS * len(self.stations):
            around = self.hull
        else:
            around = own_hull.buffer(STATION_LAND_KM + HULL_MARGIN * own_hull.length / 2)
        # An islet that the hull happens to cover says nothing of the islands beyond it.
        if covered[spanned].sum() < FEW_STATIONS * covered.sum():
            spanned[:] = False
        taken = _with_islands(masses, spanned, LOCAL_ISLAND_KM)
        words = f"the stations' {'islands' if taken.any() else 'part'} of {name}"
        return around.intersection(_filled(masses)).union(_filled(masses[taken])), words


def _parts(shape: BaseGeometry) -> np.ndarray:
    parts = shapely.get_parts(shape)
    return parts[shapely.area(parts) > 0]


def _filled(masses: np.ndarray) -> BaseGeometry:
    """Return land masses as one shape, with their enclaves."""
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(masses)))


def _moved(km: BaseGeometry, source: Plane, target: Plane) -> BaseGeometry:
    """Move a shape in km from one map to another."""
    before = 1 / source.km_per_unit
    moved = source.moved(scale(km, before, before, origin=(0, 0)), source.crs, target.crs)
    return area_of(scale(moved, target.km_per_unit, target.km_per_unit, origin=(0, 0)))


def _with_islands(masses: np.ndarray, taken: np.ndarray, reach_km: float) -> np.ndarray:
    """Add the lesser land masses within reach of those taken, and so on along a chain of them."""
    areas = shapely.area(masses)
    lesser = areas < LARGEST_ISLAND * areas[taken].max(initial=0)
    tree = shapely.STRtree(masses)
    taken = taken.copy()
    newest = taken
    while newest.any():
        reached = np.zeros(len(masses), bool)
        reached[tree.query(masses[newest], "dwithin", reach_km)[1]] = True
        newest = reached & lesser & ~taken
        taken |= newest
    return taken


def _without_scraps(land: BaseGeometry, lakes: BaseGeometry) -> BaseGeometry:
    """Fill the tiny holes, and drop the tiny parts that lie along `lakes`."""
    kept = []
    for part in _parts(land):
        if part.area < SCRAP_KM2 and shapely.dwithin(part, lakes, 1e-6):
            continue
        holes = [ring for ring in part.interiors if shapely.Polygon(ring).area >= SCRAP_KM2]
        kept.append(shapely.Polygon(part.exterior, holes))
    return shapely.union_all(kept)
