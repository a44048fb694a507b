"""Writing a file without ever leaving half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from curvesift.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write, which becomes `path` only if the writing succeeds."""
    path = Path(path).expanduser()
    try:
        with TemporaryDirectory(dir=path.parent, prefix=".curvesift-") as folder:
            yield Path(folder, "new")
            Path(folder, "new").replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a file in a folder that "
            "exists, is writable and has room."
        ) from error
