"""Opening a raster file, and finding its variable. No values are read here."""

import glob
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, NonNegativeInt

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.settings import Settings

# By a file's first bytes, so that GDAL never follows a file that only points to others.
ENGINES = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "rasterio",
    (b"CDF\1", b"CDF\2"): "scipy",
    (b"\x89HDF",): "h5netcdf",
}


class LayerFile(Settings):
    """`file` may be a pattern or a list, for a layer whose days are in several files."""

    file: Any
    variable: str | None = None  # or a GeoTIFF's band, by name or from 1
    level: NonNegativeInt | None = None  # along a further dimension, from 0
    crs: str | None = None

    def sources(self, key: str) -> list[Path | xr.Dataset | xr.DataArray]:
        found: list[Any] = []
        for item in self.file if isinstance(self.file, list | tuple) else [self.file]:
            if isinstance(item, xr.Dataset | xr.DataArray):
                found.append(item)
                continue
            path = Path(str(item)).expanduser()
            paths = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))
            if not paths:
                raise InputError(f"{key}: there is no file {item}. Name a GeoTIFF or NetCDF file.")
            found += paths
        if not found:
            raise InputError(f"{key} names no file. Name a GeoTIFF or NetCDF file.")
        return found


def long_form(value: Any) -> Any:
    """A bare file, as the settings that name it."""
    return value if isinstance(value, dict) else {"file": value}


LayerSource = Annotated[LayerFile, BeforeValidator(long_form)]


@contextmanager
def opened(source: Path | xr.Dataset | xr.DataArray) -> Iterator[xr.Dataset]:
    """Lazily, with times left as the file has them."""
    if not isinstance(source, Path):
        yield source.to_dataset(name="values") if isinstance(source, xr.DataArray) else source
        return
    with source.open("rb") as file:
        start = file.read(4)
    engine = next((name for starts, name in ENGINES.items() if start in starts), None)
    if engine is None:
        raise InputError(
            "it is no GeoTIFF, and no NetCDF-3 or NetCDF-4 file. Unpack it if it is an archive, "
            "or convert it with gdal_translate or nccopy."
        )
    with warnings.catch_warnings():
        # Of several fill values, and of a missing transform, which is refused below.
        warnings.simplefilter("ignore")
        if engine == "rasterio":
            dataset = _geotiff(source.resolve())
        else:
            dataset = xr.open_dataset(
                source, engine=engine, decode_times=False, decode_timedelta=False, cache=False
            )
        with dataset:
            yield dataset


def _geotiff(path: Path) -> xr.Dataset:
    """A variable for each band; or one for all, if the bands are named by dates."""
    import rasterio
    import rioxarray

    with rasterio.open(path, driver="GTiff") as raster:
        names, placed = list(raster.descriptions), not raster.transform.is_identity
        units = raster.units[0]
    if not placed:
        raise InputError("it does not say where it lies. Export it as a georeferenced GeoTIFF.")
    bands: Any = rioxarray.open_rasterio(path, mask_and_scale=True, cache=False, driver="GTiff")
    bands.attrs = {"grid_mapping": "spatial_ref", "units": units or bands.attrs.get("units", "")}
    times = pd.to_datetime(pd.Series(names, dtype="str"), errors="coerce", format="ISO8601")
    if len(names) > 1 and times.notna().all() and min(map(len, names)) > len("2018-01"):
        dataset = bands.assign_coords(band=times.to_numpy()).to_dataset(name="values")
    else:
        labels = names if all(names) and len(set(names)) == len(names) else range(1, len(names) + 1)
        dataset = xr.Dataset({str(x): bands.isel(band=n, drop=True) for n, x in enumerate(labels)})
    dataset.set_close(bands.close)
    return dataset


def choose_variable(candidates: list[str], given: str | None, hints: list[str], key: str) -> str:
    """The one that is named, or the only one, or the one called like the layer or the pollutant."""
    if given is not None:
        if given.isdigit() and given not in candidates and 0 < int(given) <= len(candidates):
            return candidates[int(given) - 1]
        if given not in candidates:
            raise InputError(f"it has no gridded variable {given}. {suggest(given, candidates)}")
        return given
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError("it has no variable on its grid. Name another file.")
    for hint in hints:
        if alike := [name for name in candidates if _letters(name) == _letters(hint)]:
            return alike[0]
    raise InputError(
        f"it holds {some(candidates, 12)}. Say which: "
        f"'{key}={{file: FILE, variable: {candidates[0]}}}'"
    )


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
