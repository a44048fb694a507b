"""Turn named Datasets into the bytes of a netCDF-4 file, which is an HDF5 file, and back.

This is the lowest layer of saving a fit. `netcdf.py` decides what the Datasets hold.

The file is built in memory, because HDF5 crashes when a disk fills under it. HDF5's own checksums
cover numbers but not text, so one of the whole file follows its end, where other readers ignore
it. A program that edits the file cuts that off, and the file is then checked by reading all of it.
"""

import io
import zlib
from collections.abc import Mapping
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from curvesift.results.storage.signals import signals_held

_SEAL = b"curvesift crc32 "
_CRC_BYTES = 4
# xarray takes units with "since" for those of dates, so a user's are kept under another name.
_SET_ASIDE = "grid_units"
# Compressing is most of the time of saving, and gains 4% on random doubles. It is done only where
# it takes a quarter off a sample of this many values.
_SAMPLED_VALUES = 8192
_WORTH_COMPRESSING = 0.75
_SAMPLED_RUNS = 8


def to_bytes(groups: Mapping[str, xr.Dataset]) -> bytes:
    file = io.BytesIO()
    with signals_held(), h5netcdf.File(file, "w") as root:
        for name, given in groups.items():
            group = _with_units_set_aside(given.drop_encoding())
            encoding = {key: _encoding(each.values) for key, each in group.variables.items()}
            # `to_netcdf` would import Dask's scheduler, which takes as long as the writing.
            store = xr.backends.H5NetCDFStore(root.create_group(name), mode="w")
            group.dump_to_store(store, encoding=encoding)
    checksum = _checksum(file.getbuffer())
    file.seek(0, io.SEEK_END)
    file.write(_SEAL + checksum)
    return file.getvalue()


def verify(content: bytes) -> bool:
    """Raises if the file is damaged. Returns whether its checksum vouches for every byte."""
    end = len(content) - len(_SEAL) - _CRC_BYTES
    if content[end:-_CRC_BYTES] == _SEAL:
        if _checksum(memoryview(content)[:end]) != content[-_CRC_BYTES:]:
            raise OSError("The checksum differs.")
        return True

    # h5netcdf prints a traceback when it drops a file that it could not open, so h5py goes first.
    def read_attributes(_: str, item: h5py.HLObject) -> None:
        dict(item.attrs)

    with h5py.File(io.BytesIO(content)) as file:
        read_attributes("/", file)
        file.visititems(read_attributes)
    return False


def read_plain(content: bytes, name: str) -> dict[str, np.ndarray] | None:
    """One group's attributes and variables as they are stored, which is quick; None if absent."""
    with h5py.File(io.BytesIO(content)) as file:
        if name not in file:
            return None
        return dict(file[name].attrs) | {key: array[()] for key, array in file[name].items()}


def read_tree(content: bytes, without: str) -> xr.DataTree:
    """Returns all the file's groups, in memory, except the one named `without`."""
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", decode_cf=False) as stored:
        names = [name for name in stored.children if name != without]
        return xr.DataTree.from_dict({name: _decoded(stored[name].to_dataset()) for name in names})


def _checksum(content: memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_CRC_BYTES)


def _encoding(values: np.ndarray) -> dict[str, Any]:
    """Returns how to store an array: numbers get a checksum, and compression if it pays."""
    if values.dtype.kind not in "biufMm" or values.size == 0:
        return {}
    runs = np.array_split(values.reshape(-1), _SAMPLED_RUNS)
    sample = b"".join(run[: _SAMPLED_VALUES // _SAMPLED_RUNS].tobytes() for run in runs)
    shrinks = len(zlib.compress(sample, 1)) < _WORTH_COMPRESSING * len(sample)
    return {"fletcher32": True} | (
        {"zlib": True, "complevel": 1, "shuffle": True} if shrinks else {}
    )


def _with_units_set_aside(group: xr.Dataset) -> xr.Dataset:
    """Returns `group` with any `units` attribute renamed that xarray would take for a time's."""
    group = group.copy()
    for variable in group.variables.values():
        units = variable.attrs.get("units")
        if units is not None and ("since" in units or variable.dtype.kind in "Mm"):
            variable.attrs[_SET_ASIDE] = variable.attrs.pop("units")
    return group


def _decoded(group: xr.Dataset) -> xr.Dataset:
    """Returns a stored group with its dates, durations and units restored.

    Only what xarray itself encoded becomes a time: numbers in "hours" stay numbers.
    """
    attrs = {name: variable.attrs for name, variable in group.variables.items()}
    dates: Any = {name: "calendar" in own for name, own in attrs.items()}
    durations: Any = {name: "timedelta" in own.get("dtype", "") for name, own in attrs.items()}
    group = xr.decode_cf(group, decode_times=dates, decode_timedelta=durations).load()
    for variable in group.variables.values():
        if _SET_ASIDE in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(_SET_ASIDE)
    return group
