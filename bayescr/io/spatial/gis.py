"""Coordinate systems, polygons and rasters. The libraries of the extra ``gis`` do the work."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.spatial.validity import METRES
from bayescr.errors import DataError, quoted
from bayescr.findings.record import Argument

DEGREES = "EPSG:4326"
# A polygon is its rings, each with a row for each vertex. A ring within another is a hole.
type Polygon = Sequence[Array]


def library(name: str, purpose: str) -> ModuleType:
    """Import one of the optional libraries, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"{purpose} needs {name.partition('.')[0]}. Install bayescr with its [gis] extra.",
            code="needs-gis",
        ) from None


def _system(crs: object) -> Any:
    pyproj = library("pyproj", "A coordinate system")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise DataError(
            f"{quoted(crs)} is no known coordinate system. Give its code, as in 'EPSG:32617'.",
            code="bad-crs",
        ) from None


def projected(xy: Array, crs: object) -> tuple[Array, str, str]:
    """Return detectors on a plane, with its system and its unit. Degrees go to their UTM zone."""
    system = _system(crs)
    if not system.is_geographic:
        metres = system.axis_info[0].unit_conversion_factor
        units = [unit for unit, length in METRES.items() if np.isclose(length, metres, rtol=1e-4)]
        _check_scale(system, xy)
        if not units:
            raise DataError(
                f"{quoted(crs)} has an unusual unit. Project the detectors to metres.",
                code="bad-crs",
            )
        return xy, system.to_string(), units[0]
    longitude, latitude = xy.T
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise DataError(
            f"{quoted(crs)} is in degrees, but x is not a longitude or y is not a latitude. Swap "
            "them, or correct ",
            Argument("crs"),
            ".",
            code="bad-crs",
        )
    # The mean direction is right for a study that spans the date line too.
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    zone = int((middle + 180) // 6) % 60 + 1
    plane = f"EPSG:{(32600 if latitude.mean() >= 0 else 32700) + zone}"
    on_plane = transformed(xy, crs, plane)
    _check_scale(_system(plane), on_plane)
    return on_plane, plane, "m"


def _check_scale(system: Any, xy: Array) -> None:
    """Refuse a projection that distorts areas among the detectors, as a web map's does."""
    pyproj = library("pyproj", "A coordinate system")
    projection = pyproj.Proj(system)
    scales = np.asarray(projection.get_factors(*projection(*xy.T, inverse=True)).areal_scale)
    worst = np.abs(scales - 1).max()
    if not worst < 0.02:
        size = f"by {worst:.0%}" if np.isfinite(worst) else "beyond use"
        raise DataError(
            f"{system.name} distorts areas {size} at these detectors, "
            "and so would distort density. Check the coordinates, or project them to a local "
            "system of equal areas.",
            code="bad-crs",
        )


def transformed(xy: Array, source: object, target: object) -> Array:
    """Carry points from one system to another. Without both, they are taken to be in the same."""
    if source is None or target is None or source == target:
        return xy
    pyproj = library("pyproj", "A change of coordinate system")
    change = pyproj.Transformer.from_crs(_system(source), _system(target), always_xy=True)
    return np.column_stack(change.transform(*xy.T))


def is_in_degrees(crs: object) -> bool:
    """Say whether a coordinate system has longitudes and latitudes."""
    if crs is None or crs == DEGREES:
        return crs is not None
    return bool(_system(crs).is_geographic)


def inside(polygons: Sequence[Polygon], xy: Array) -> Array:
    """Say which points are in any of some polygons."""
    from matplotlib.path import Path as Outline

    found = np.zeros(len(xy), bool)
    for polygon in polygons:
        is_odd = np.zeros(len(xy), bool)
        for ring in polygon:
            near = np.flatnonzero(((xy >= ring.min(axis=0)) & (xy <= ring.max(axis=0))).all(axis=1))
            is_odd[near] ^= Outline(ring).contains_points(xy[near])
        found |= is_odd
    return found


def read_features(path: Path) -> tuple[list[object], str | None]:
    """Return the geometries in a shapefile, a GeoPackage or the like, and their system."""
    purpose = f"Reading {path.name}"
    pyogrio, shapely = library("pyogrio", purpose), library("shapely", purpose)
    try:
        layers = pyogrio.list_layers(path)
        if len(layers) > 1:
            raise DataError(
                f"it has {len(layers)} layers. Save the one that you mean by itself.",
                code="bad-polygon",
                place=path.name,
            )
        about, _, geometries, _ = library("pyogrio.raw", purpose).read(path, columns=[])
    except RuntimeError as error:
        raise DataError(
            f"it cannot be read as polygons ({error}).", code="unreadable-file", place=path.name
        ) from None
    return [shapely.from_wkb(each) for each in geometries if each is not None], about["crs"]


def read_raster(path: Path, name: str) -> tuple[pd.DataFrame, str | None]:
    """Return a raster's known values as a table of points, and their system."""
    rasterio = library("rasterio", f"Reading {path.name}")
    try:
        with rasterio.open(path) as raster:
            size = raster.width * raster.height * raster.count
            remedy = "Crop it to the study, or make it coarser."
            limits.check(size, limits.RASTER_CELLS, f"{path.name}: cells", remedy, DataError)
            bands = raster.read(masked=True).astype(float).filled(np.nan)
            bands = bands * np.reshape(raster.scales, (-1, 1, 1))
            bands = bands + np.reshape(raster.offsets, (-1, 1, 1))
            a, b, left, d, e, top = tuple(raster.transform)[:6]
            descriptions = raster.descriptions
            crs = raster.crs.to_string() if raster.crs else None
    except rasterio.errors.RasterioError as error:
        raise DataError(
            f"it cannot be read as a raster ({error}).", code="unreadable-file", place=path.name
        ) from None
    rows, columns = np.nonzero(np.isfinite(bands).any(axis=0))
    across, down = columns + 0.5, rows + 0.5
    table = pd.DataFrame({"x": left + a * across + b * down, "y": top + d * across + e * down})
    for i, band in enumerate(bands):
        own = name if len(bands) == 1 else descriptions[i] or f"{name}_{i + 1}"
        table[own] = band[rows, columns]
    return table, crs


def geotiff(table: pd.DataFrame, spacing: float, crs: str | None) -> bytes:
    """Write the cells of a lattice as a GeoTIFF, with a band for each column but x and y."""
    rasterio = library("rasterio", "Writing a GeoTIFF")
    left, top = table["x"].min(), table["y"].max()
    columns = np.round((table["x"].to_numpy() - left) / spacing).astype(int)
    rows = np.round((top - table["y"].to_numpy()) / spacing).astype(int)
    names = table.columns.drop(["x", "y"])
    bands = np.full((len(names), rows.max() + 1, columns.max() + 1), np.nan, np.float32)
    bands[:, rows, columns] = table[names].to_numpy(float).T
    profile = {
        "driver": "GTiff",
        "count": len(bands),
        "height": bands.shape[1],
        "width": bands.shape[2],
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs,
        "transform": rasterio.Affine(
            spacing, 0, left - spacing / 2, 0, -spacing, top + spacing / 2
        ),
        "compress": "deflate",
    }
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.write(bands)
            raster.descriptions = tuple(names)
        return bytes(memory.read())
