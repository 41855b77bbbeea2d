"""Squares, cells and statistical areas. Each holds its northern and its western edge."""

from typing import Any

import numpy as np

from cpue.arrays import Floats, Ints

CELL_DEGREES = 5
# Area, then its northern and southern edges in degrees south, and western and eastern in east.
_AREAS = (
    (1, 10, 20, 100, 130),
    (2, 20, 35, 80, 120),
    (3, 30, 35, 120, 140),
    (4, 30, 40, 140, 170),
    (5, 30, 40, 170, 190),
    (6, 40, 60, 160, 190),
    (7, 35, 60, 120, 140),
    (7, 40, 60, 140, 160),
    (8, 35, 60, 60, 120),
    (9, 35, 60, -20, 60),
    (10, 35, 60, -70, -20),
    (14, 20, 35, 20, 80),
    (15, 20, 35, -20, 20),
)
AREA_COUNT = 15


def signed_longitude(longitude: Any) -> Floats:
    """Longitudes from -180 up to 180, whether given so or from 0 to 360."""
    # Rounding makes 350.1 and -9.9 the same number.
    return np.round(np.where(longitude >= 180, longitude - 360, longitude), 9)


def unbroken_longitude(longitude: Any) -> Any:
    """Longitudes from -90 up to 270. The cut is in the eastern Pacific, and splits no ground."""
    return (longitude + 90) % 360 - 90


def north_edge(latitude: Any, degrees: int) -> Ints:
    """The northern edge of the square of this size that holds each latitude."""
    return np.ceil(np.asarray(latitude) / degrees).astype(np.int64) * degrees


def west_edge(longitude: Any, degrees: int) -> Ints:
    """The western edge of the square of this size that holds each longitude."""
    return np.floor(np.asarray(longitude) / degrees).astype(np.int64) * degrees


def statistical_area(latitude: Any, longitude: Any) -> Ints:
    """CCSBT's statistical area of each position, or 0 outside areas 1-10, 14 and 15."""
    south = -north_edge(latitude, 1)
    east = unbroken_longitude(west_edge(longitude, 1))
    area = np.zeros(len(south), dtype=np.int64)
    for number, top, bottom, left, right in _AREAS:
        area[(south >= top) & (south < bottom) & (east >= left) & (east < right)] = number
    return area


def square_size(north: Any, degrees: int) -> Floats:
    """The size of squares with these northern edges, in 1 degree squares at the equator."""
    centres = np.asarray(north)[:, None] - 0.5 - np.arange(degrees)
    return np.asarray(degrees * np.cos(np.radians(centres)).sum(axis=1))
