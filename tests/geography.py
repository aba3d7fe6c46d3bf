"""Small rasters and polygon files around the demo network."""

import json

import numpy as np
import rasterio
from pyproj import Transformer
from rasterio.transform import from_origin

UTM = "EPSG:32632"
# West, north, and the km across and down, of a raster that covers the demo's border.
WEST, NORTH, ACROSS, DOWN = 490_000, 5_060_000, 310, 200


def to_utm(lon, lat):
    return Transformer.from_crs(4326, UTM, always_xy=True).transform(list(lon), list(lat))


def geotiff(path, values, transform=None, crs=UTM, names=None, **profile):
    """By default over the demo's region, however many pixels there are."""
    bands = np.asarray(values, "f4").reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    transform = transform or from_origin(WEST, NORTH, 1000 * ACROSS / width, 1000 * DOWN / height)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, "float32", **profile
    ) as file:
        file.write(bands)
        if names:
            file.descriptions = names
    return path


def geojson(path, shapes, key="name"):
    features = [
        {"type": "Feature", "properties": {key: name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path
