"""The layout of a folder that holds the saved fits of several responses.

Each response has a subfolder with its `fit.nc`. Beside the subfolders lies the index, `fits.json`,
which says which subfolder belongs to which response. `Fits.save` and `curvesift fit` write this
layout, and `cs.load` reads it.
"""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from curvesift.errors import InputError

FIT_FILE = "fit.nc"
INDEX_FILE = "fits.json"
INDEX_MARK = "curvesift_fits"
# Every saved fit is an HDF5 file, and has this text in its first bytes.
FIT_MARK = "HDF"
_INDEX_VERSION = 1
# A file's signature, a table's header and a picture's metadata come well within this many bytes.
_HEAD_BYTES = 4096
# Names that Windows keeps for devices.
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
# At four bytes a character, this is within every file system's 255.
_LONGEST_NAME = 60


def folders_of(responses: Iterable[str]) -> dict[str, str]:
    """Each response's folder: a name that every system allows, and tells from the others."""
    folders: dict[str, str] = {}
    for response in responses:
        # Without dots it cannot be "..", or the name of a file beside it.
        name = re.sub(r"[^\w ()%+,=-]", "_", response)[:_LONGEST_NAME].strip() or "_"
        while _DEVICE.fullmatch(name) or name.casefold() in map(str.casefold, folders.values()):
            name += "_"
        folders[response] = name
    return folders


def index_of(responses: Iterable[str]) -> bytes:
    """Returns the content of the index file for these responses."""
    index = {INDEX_MARK: _INDEX_VERSION, "folders": folders_of(responses)}
    return json.dumps(index, indent=1).encode() + b"\n"


def saved_at(path: Path) -> Path:
    """The file that `path` stands for, which in a folder is the index or the one fit."""
    path = path.expanduser()
    if not path.is_dir():
        return path
    if (path / INDEX_FILE).exists() and (path / FIT_FILE).exists():
        raise InputError(f"{path} holds both {FIT_FILE} and {INDEX_FILE}. Name the one to open.")
    return path / (INDEX_FILE if (path / INDEX_FILE).exists() else FIT_FILE)


def indexed_files(path: Path) -> dict[str, Path]:
    """Each response's saved fit; empty if `path` is no index."""
    if path.name != INDEX_FILE:
        return {}
    try:
        index = json.loads(path.read_bytes())
        is_newer = index[INDEX_MARK] > _INDEX_VERSION
        folders = {} if is_newer else index["folders"]
        files = {name: path.with_name(folder) / FIT_FILE for name, folder in folders.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is missing, damaged or no index of saved fits. Copy it again, or open one "
            f"response's {FIT_FILE}."
        ) from error
    if is_newer:
        raise InputError(f"{path} has a newer format than this curvesift reads. Upgrade curvesift.")
    return files


def response_folders(folder: Path) -> list[Path]:
    """Returns the subfolders of the responses in `folder`'s index; none if it cannot be read."""
    try:
        responses = indexed_files(folder / INDEX_FILE)
    except InputError:
        return []
    return [folder / name for name in folders_of(responses).values()]


def stale_fits(folder: Path, new_files: Iterable[Path]) -> list[Path]:
    """Returns the saved fits in `folder`'s index that none of `new_files` will replace."""
    earlier = (each / FIT_FILE for each in response_folders(folder))
    return not_replaced([path for path in earlier if has_mark(path, FIT_MARK)], new_files)


def not_replaced(earlier: Iterable[Path], new_files: Iterable[Path]) -> list[Path]:
    """Returns those of the `earlier` files that writing `new_files` would leave in place."""
    # Names would not tell: a response `Fat` may have taken over the folder `fat`.
    replaced = {file_identity(path) for path in new_files if path.is_file()}
    return [path for path in earlier if file_identity(path) not in replaced]


def has_mark(path: Path, mark: str) -> bool:
    """Whether `path` is a file with the text `mark` near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark.encode() in file.read(_HEAD_BYTES)


def file_identity(path: Path) -> object:
    """Returns a key that all names of one file share, such as links or another letter case."""
    status = path.stat()
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())
