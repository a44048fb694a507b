"""One netCDF file: ArviZ's groups, and a group `curvesift` from which the fit is restored.

That group has two variables. `description` is UTF-8 JSON, and `numbers` holds every numeric array
end to end, to which the JSON refers. `schema.py` says what the JSON holds.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from curvesift.errors import InputError
from curvesift.results.result import Result
from curvesift.results.storage.schema import FORMAT_VERSION, describe, restore
from curvesift.results.storage.writing import replacing

_GROUP = "curvesift"


def save(result: Result, tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    packer = _Packer()
    text = json.dumps(describe(result), default=packer.pack)
    own = xr.Dataset(
        {
            "description": ("byte", np.frombuffer(text.encode(), dtype=np.uint8)),
            "numbers": ("number", np.concatenate(packer.arrays)),
        },
        attrs={"format_version": FORMAT_VERSION},
    )
    groups = {name: node.to_dataset() for name, node in tree.children.items()} | {_GROUP: own}
    # The checksum makes a damaged file fail to load rather than give other numbers.
    packed = {"zlib": True, "complevel": 1, "fletcher32": True}
    encoding = {
        f"/{name}": {key: packed for key, array in group.items() if array.dtype.kind in "iuf"}
        for name, group in groups.items()
    }
    with replacing(path) as temporary:
        whole = xr.DataTree.from_dict({k: group.drop_encoding() for k, group in groups.items()})
        whole.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> tuple[Result, xr.DataTree]:
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit, such as fit.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as opened:
            version = _version_of(opened, path)
            tree = opened.load()
        numbers = tree[_GROUP]["numbers"].to_numpy()
        text = tree[_GROUP]["description"].to_numpy().tobytes()
        result = restore(json.loads(text, object_hook=lambda item: _unpack(item, numbers)), version)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a saved fit. Copy it again, or save the fit anew."
        ) from error
    return result, tree.drop_nodes(_GROUP)


def _version_of(tree: xr.DataTree, path: object) -> int:
    if _GROUP not in tree.children:
        raise InputError(f"{path} is netCDF but not a saved fit. Write one with fit.save.")
    version = int(tree[_GROUP].attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this curvesift reads "
            f"({FORMAT_VERSION}). Upgrade curvesift."
        )
    return version


class _Packer:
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
        self.arrays.append(value.astype(float).ravel())
        self.size += value.size
        return {"$dtype": value.dtype.str, "shape": value.shape, "start": self.size - value.size}


def _unpack(item: dict[str, Any], numbers: np.ndarray) -> Any:
    if not isinstance(item.get("$dtype"), str):
        return item
    if "items" in item:
        return np.array(item["items"], dtype=item["$dtype"])
    values = numbers[item["start"] : item["start"] + int(np.prod(item["shape"]))]
    return values.reshape(item["shape"]).astype(item["$dtype"])
