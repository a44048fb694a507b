"""The file of a saved fit: netCDF with ArviZ's groups, and one more group named `curvesift`.

ArviZ can open the file as it is. `cs.load` restores the fit from the group `curvesift` alone.

That group has two variables. `description` is UTF-8 JSON, and `numbers` holds every numeric array
end to end, to which the JSON refers. `schema.py` says what the JSON holds.
"""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from curvesift.errors import InputError
from curvesift.results.result import Result
from curvesift.results.storage import hdf5
from curvesift.results.storage.schema import FORMAT_VERSION, describe, restore

_GROUP = "curvesift"
# ArviZ's draws of a variable are rounded if they take over 4 MB, to so many binary digits. That is
# far below their Monte Carlo error, and what is left compresses to a third.
_ROUNDED_VALUES, _DIGITS = 500_000, 14


def to_bytes(result: Result, tree: xr.DataTree) -> bytes:
    """Returns the content of the file for a fit's `result` and its ArviZ groups, `tree`."""
    packer = _Packer()
    text = json.dumps(describe(result), default=packer.pack)
    own = xr.Dataset(
        {
            "description": ("byte", np.frombuffer(text.encode(), dtype=np.uint8)),
            "numbers": ("number", np.concatenate(packer.arrays)),
        },
        attrs={"format_version": FORMAT_VERSION},
    )
    groups = {name: _rounded(node.to_dataset()) for name, node in tree.children.items()}
    return hdf5.to_bytes(groups | {_GROUP: own})


def _rounded(group: xr.Dataset) -> xr.Dataset:
    """Returns `group` with its large arrays of draws rounded, so that they compress well.

    The digits are counted from the value or from the SD of its draws, whichever is smaller.
    """
    for name, draws in group.data_vars.items():
        if "draw" in draws.dims and draws.dtype.kind == "f" and draws.size > _ROUNDED_VALUES:
            with np.errstate(all="ignore"):
                values = draws.to_numpy()
                sizes = np.fmin(np.abs(values), values.std(axis=(0, 1)))
                shifts = _DIGITS - np.frexp(sizes)[1]
                rounded = np.ldexp(np.ldexp(values, shifts).round(), -shifts)
            group = group.assign({name: draws.copy(data=np.where(sizes > 0, rounded, values))})
    return group


def load(path: str | os.PathLike[str]) -> tuple[Result, Callable[[], xr.DataTree]]:
    """The result, and a function that reads ArviZ's groups, which predicting does not need."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit, such as fit.nc.")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check who may read it.") from error
    read_groups = partial(hdf5.read_tree, content, without=_GROUP)
    try:
        is_vouched_for = hdf5.verify(content)
        result = _restored(hdf5.read_plain(content, _GROUP), path)
        # Without a checksum, only reading the groups now can show that they are undamaged.
        return result, read_groups if is_vouched_for else partial(read_groups().copy, deep=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Damaged bytes fail in every way in the readers.
        raise InputError(
            f"{path} is truncated, damaged or not a saved fit. Copy it again, or save the fit anew."
        ) from error


def _restored(own: dict[str, np.ndarray] | None, path: Path) -> Result:
    """Returns the result that the group `curvesift`, given as `own`, describes."""
    if own is None:
        raise InputError(f"{path} is netCDF but not a saved fit. Write one with fit.save.")
    version = int(own["format_version"].item())
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this curvesift reads "
            f"({FORMAT_VERSION}). Upgrade curvesift."
        )
    unpack = partial(_unpack, numbers=own["numbers"])
    return restore(json.loads(own["description"].tobytes(), object_hook=unpack), version)


class _Packer:
    """Collects the arrays that JSON meets, and gives JSON a reference to each instead."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.size = 0

    def pack(self, value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value.dtype == object:
            return {"$dtype": "O", "items": value.tolist()}
        if value.dtype.kind in "Mmiu":  # Doubles cannot hold every such value.
            return {"$dtype": value.dtype.str, "items": value.astype(np.int64).tolist()}
        self.arrays.append(value.astype(float, copy=False).ravel())
        self.size += value.size
        return {"$dtype": value.dtype.str, "shape": value.shape, "start": self.size - value.size}


def _unpack(item: dict[str, Any], numbers: np.ndarray) -> Any:
    """Returns the array that `item` stands for, or `item` itself if it is an ordinary dict."""
    if not isinstance(item.get("$dtype"), str):
        return item
    if "items" in item:
        return np.array(item["items"], dtype=item["$dtype"])
    values = numbers[item["start"] : item["start"] + int(np.prod(item["shape"]))]
    return values.reshape(item["shape"]).astype(item["$dtype"])
