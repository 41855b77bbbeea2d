"""From any way of naming a square to a position that lies in it."""

import numpy as np
import pandas as pd

from cpue import geography
from cpue.arrays import Floats
from cpue.log import DataError, Log, listed
from cpue.method import Method

_CORNERS = '"north-west", "south-west", "north-east", "south-east" or "nearest-origin"'
_SHARE_ON_THE_LIMIT = 0.1


def signed(data: pd.DataFrame) -> pd.DataFrame:
    """The records with their quadrants' signs on their positions. A blank quadrant has none."""
    if "quadrant" not in data:
        return data
    quadrant = data["quadrant"]
    signs = {
        "latitude": quadrant.map({1: 1.0, 2: -1.0, 3: -1.0, 4: 1.0}),
        "longitude": quadrant.map({1: 1.0, 2: 1.0, 3: -1.0, 4: -1.0}),
    }
    wrong = quadrant.notna() & signs["latitude"].isna()
    for name, sign in signs.items():
        wrong |= ((data[name] < 0) & (sign > 0)) | (quadrant.notna() & (data[name] > 180))
    if wrong.any():
        raise DataError(
            f"row {listed(data.index[wrong])}: the quadrant does not suit the position. Use 1 "
            "(NE), 2 (SE), 3 (SW) or 4 (NW), with degrees from the equator and from Greenwich."
        )
    return data.assign(**{name: data[name].abs() * sign for name, sign in signs.items()})


def placed(data: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    """The records with each corner moved to the north-west one, and longitudes from -180."""
    latitude = data["latitude"].to_numpy()
    longitude = geography.signed_longitude(data["longitude"].to_numpy())
    size = _sizes(data, latitude, longitude, method)
    corner = method.cell_corner or ("nearest-origin" if "quadrant" in data else "north-west")
    if not size.any():
        log.notes.append("Positions were taken as points, or as the centres of their squares.")
        if method.cell_corner not in (None, "centre"):
            raise DataError(
                f'cell_corner is "{corner}", but not all positions are whole degrees, so they '
                "are not corners. Remove the setting, or correct the positions."
            )
    elif corner == "centre":
        raise DataError(
            f'cell_corner is "centre", but the positions are corners. Set it to {_CORNERS}.'
        )
    else:
        _describe(data, size, corner, method, log)
        nearest = corner == "nearest-origin"
        southern = ~np.signbit(latitude) if nearest else corner.startswith("south")
        eastern = np.signbit(longitude) if nearest else corner.endswith("east")
        latitude = latitude + size * southern
        longitude = (longitude - size * eastern + 180) % 360 - 180
    return data.assign(latitude=latitude, longitude=longitude)


def _sizes(data: pd.DataFrame, latitude: Floats, longitude: Floats, method: Method) -> Floats:
    """The side of the square whose corner each position is, or 0 if they are not corners."""
    for side in (geography.CELL_DEGREES, 1):
        if not (latitude % side).any() and not (longitude % side).any():
            size = np.full(len(data), float(min(side, method.resolution or side)))
            return data["square"].fillna(size[0]).to_numpy() if "square" in data else size
    return np.zeros(len(data))


def _describe(data: pd.DataFrame, size: Floats, corner: str, method: Method, log: Log) -> None:
    sides = " and ".join(f"{side:g}" for side in np.unique(size))
    which = "corners nearest 0°, 0°" if corner == "nearest-origin" else f"{corner} corners"
    taken = f"Positions were taken as the {which} of {sides} degree squares"
    if method.cell_corner:
        log.notes.append(f"{taken}, as cell_corner says.")
    else:
        log.notes.append(f"{taken}. If they are other corners, set cell_corner to {_CORNERS}.")
    on_limit = (data["latitude"] == -method.southern_limit) & (data.get("sbt", 1) > 0)
    if not method.cell_corner and corner == "north-west" and on_limit.mean() > _SHARE_ON_THE_LIMIT:
        log.warnings.append(
            f"{on_limit.sum():,} of {len(data):,} records have SBT at exactly "
            f"{method.southern_limit:g}S, and are removed as south of it. If positions are "
            'south-west corners, as WCPFC\'s are, set cell_corner = "south-west".'
        )
    zeros = data["longitude"][data["longitude"] == 0]
    unsigned = "quadrant" not in data and len(zeros) and not np.signbit(zeros).any()
    if corner == "nearest-origin" and unsigned:
        log.warnings.append(
            f"Records at longitude 0, which were taken as east of it: {len(zeros):,}. If some "
            "are west of it, write 0W or add a column 'quadrant'."
        )
