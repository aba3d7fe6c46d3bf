"""Small rasters and polygon files around the demo network."""

import json

import numpy as np
import pandas as pd
import rasterio
import shapely
from pyproj import Geod, Transformer
from rasterio.transform import from_origin

UTM = "EPSG:32632"
# West, north, and the km across and down, of a raster that covers the demo's border.
WEST, NORTH, ACROSS, DOWN = 490_000, 5_060_000, 310, 200


def to_utm(lon, lat):
    return Transformer.from_crs(4326, UTM, always_xy=True).transform(list(lon), list(lat))


def area_km2(polygon):
    """Return the area on the ellipsoid of a shape in degrees."""
    outline = shapely.orient_polygons(shapely.segmentize(polygon, 0.02))
    return Geod(ellps="WGS84").geometry_area_perimeter(outline)[0] / 1e6


def readings_at(points):
    """Return a day's table for `data=files`, with a station at each longitude and latitude."""
    table = pd.DataFrame(points, columns=["lon", "lat"], dtype=float)
    names = [f"S{number}" for number in table.index]
    return table.assign(station=names, date="2020-01-01", pm10=20.0 + table.index)


def geotiff(path, values, transform=None, crs=UTM, names=None, dtype="f4", **profile):
    """By default over the demo's region, however many pixels there are."""
    bands = np.asarray(values, dtype).reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    transform = transform or from_origin(WEST, NORTH, 1000 * ACROSS / width, 1000 * DOWN / height)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)
        if names:
            file.descriptions = names
    return path


def geojson(path, shapes, key="name"):
    """Each shape comes after its name, or after a dict of all its attributes."""
    features = [
        {
            "type": "Feature",
            "properties": name if isinstance(name, dict) else {key: name},
            "geometry": shape.__geo_interface__,
        }
        for name, shape in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path
