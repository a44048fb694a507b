"""From what the caller names, files, lists, folders or patterns, to the files themselves."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from curvesift.data import limits
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# What systems and programs leave in a folder, and notes on it.
_CLUTTER = re.compile(r"[.~].*|thumbs\.db|desktop\.ini|__macosx|(readme|licen[cs]e)(\..*)?", re.I)


class File(NamedTuple):
    """A file to read. One that was not named, and only lies in a folder, may hold no data."""

    path: Path
    is_named: bool


def _flat(given: Iterable[object]) -> Iterator[Path]:
    for item in given:
        items = list(item) if isinstance(item, list | tuple | Iterator) else [item]
        for path in items:
            if not isinstance(path, str | os.PathLike):
                raise InputError(
                    "read takes paths of files or folders. For arrays and frames, use cs.dataset."
                )
            yield Path(path).expanduser()


def _natural(path: Path) -> list[str]:
    """Return a key that sorts the name S2 before S10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _refuse_count(count: int, where: object) -> None:
    remedy = "Gather the samples in one table."
    limits.refuse_above(count, limits.MAX_FILES, f"or more files in {where}", remedy)


def _inside(folder: Path, entries: Iterator[Path]) -> list[Path]:
    found: list[Path] = []
    try:
        for entry in entries:
            if not _CLUTTER.fullmatch(entry.name):
                found.append(entry)
                _refuse_count(len(found), folder)
    except PermissionError:
        raise InputError(f"{folder} may not be read. Get access to it.") from None
    files = sorted((path for path in found if path.is_file()), key=_natural)
    inner = sorted(path.name for path in found if path.is_dir())
    if not files:
        remedy = f"Name the folders in it: {listing(inner)}." if inner else "Check the path."
        raise InputError(f"The folder {folder} holds no such files. {remedy}")
    if inner:
        warn(f"Left out the folders {listing(inner)} in {folder}. Name them to have them read.")
    return files


def expand(given: Iterable[object]) -> list[File]:
    """Return every file once, and apply the limits on their number and size."""
    files: dict[Path, File] = {}
    for path in _flat(given):
        if path.is_dir():
            found = [File(inner, False) for inner in _inside(path, path.iterdir())]
        elif not path.exists() and "*" in path.name:
            # Windows' shells leave patterns to the program.
            found = [File(inner, True) for inner in _inside(path, path.parent.glob(path.name))]
        elif path.exists():
            found = [File(path, True)]
        else:
            raise InputError(f"There is no file {path}.")
        for file in found:
            if file.is_named or file.path.absolute() not in files:
                files[file.path.absolute()] = file
        _refuse_count(len(files), "all")
    if not files:
        raise InputError("read takes paths of files or folders, as in read(a, b).")
    if len(files) > 1:
        size = sum(path.stat().st_size for path in files)
        what = f"bytes in the {len(files):,} files"
        limits.refuse_above(size, limits.MAX_FOLDER_BYTES, what, limits.KEEP_LESS)
    return list(files.values())
