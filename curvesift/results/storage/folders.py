"""Where the fits of several responses are saved: a folder for each, and an index above them."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from curvesift.errors import InputError

FIT_FILE = "fit.nc"
INDEX_FILE = "fits.json"
INDEX_MARK = "curvesift_fits"
_INDEX_VERSION = 1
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
