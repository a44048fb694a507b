"""Write to a path that is a stream, such as a pipe, a device or /dev/stdout.

`writing.py` replaces an ordinary file by renaming a new one over it. That would destroy a stream,
so it asks `is_stream` first, and writes to such a path directly.
"""

import os
from pathlib import Path

# As many as Linux follows. It ends a loop of links.
_MOST_LINKS = 40


def is_stream(path: Path) -> bool:
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return is_special or _descriptor(path) is not None


def write_stream(path: Path, content: bytes) -> None:
    descriptor = _descriptor(path)
    # Opened anew by its name, the file of `--out /dev/stdout >> all.csv` would be emptied.
    with path.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as stream:
        stream.write(content)


def _descriptor(path: Path) -> int | None:
    """Returns the open file descriptor that `path` stands for, or None if it is none.

    For example, /dev/stdout gives 1, because it is a link to /dev/fd/1.
    """
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None
