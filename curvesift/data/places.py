"""Find the two variables that say where each row lies, and divide the map into regions.

Rows that lie near each other often share part of their response, as rows of one batch do. The
coordinates may be covariates or labels of the rows.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from curvesift.checks import names_of
from curvesift.data.columns import OBS, as_numbers, one_per_row
from curvesift.errors import InputError

Place = tuple[str, str]

_LATITUDES, _LONGITUDES = {"lat", "latitude"}, {"lon", "long", "lng", "longitude"}
# With fewer different places, they are batches rather than a map.
_LEAST_PLACES = 8


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def is_on_globe(place: Sequence[str]) -> bool:
    """Whether the two names are those of a latitude and a longitude, in that order."""
    return bool(_words(place[0]) & _LATITUDES and _words(place[1]) & _LONGITUDES)


def named_place(data: xr.Dataset, given: str | Iterable[str]) -> Place:
    """Returns the two coordinates that the user named, with any latitude first."""
    names = names_of("place", given)
    if len(set(names)) != 2:
        raise InputError(
            f"place= must name two coordinates, such as ('lat', 'lon'), not {given!r}. "
            "For sites that have names, pass group=."
        )
    first, second = names[::-1] if is_on_globe(names[::-1]) else names
    if not _is_a_map(data, (first, second)):
        raise InputError(
            f"{first!r} and {second!r} give fewer than {_LEAST_PLACES} different places, or a "
            "latitude beyond 90. Check them, or label the places and pass that label as group=."
        )
    return first, second


def recognised_place(data: xr.Dataset, response: str) -> Place | None:
    """Returns the first latitude and longitude among the numbers that each row has, if any."""
    names = [
        str(name)
        for name, variable in data.variables.items()
        if variable.dims == (OBS,) and variable.dtype.kind in "fiu" and name != response
    ]
    north = [name for name in names if _words(name) & _LATITUDES]
    pairs = ((a, b) for a in north for b in names if a != b and is_on_globe((a, b)))
    return next((pair for pair in pairs if _is_a_map(data, pair)), None)


def coordinates_of(data: xr.Dataset, place: Sequence[str]) -> np.ndarray:
    """Returns the (row, 2) coordinates, with NaN where they are missing."""
    return np.column_stack([as_numbers(one_per_row(data, n, "place"), n, "place") for n in place])


def _is_a_map(data: xr.Dataset, place: Place) -> bool:
    known = (values := coordinates_of(data, place))[~np.isnan(values).any(axis=1)]
    is_possible = not is_on_globe(place) or bool(np.all(np.abs(known[:, 0]) <= 90))
    return is_possible and len(np.unique(known, axis=0)) >= _LEAST_PLACES


def map_points(coordinates: np.ndarray, on_globe: bool) -> np.ndarray:
    """Returns (row, 2) coordinates as points between which distances are straight lines."""
    if not on_globe:
        return coordinates
    north, east = np.radians(coordinates).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def regions(coordinates: np.ndarray, count: int) -> np.ndarray:
    """Returns each point's number among `count` regions that hold about equally many points.

    The map is cut across its longer side, and so is each part. A point of unknown place counts as
    lying in the middle.
    """
    points = np.where(np.isnan(coordinates), np.nanmedian(coordinates, axis=0), coordinates)
    numbers = np.zeros(len(points), dtype=int)
    if count > 1:
        longer, first = int(points.std(axis=0).argmax()), count // 2
        order = np.lexsort([*points.T, points[:, longer]])
        before, after = np.split(order, [len(points) * first // count])
        numbers[before] = regions(points[before], first)
        numbers[after] = first + regions(points[after], count - first)
    return numbers
