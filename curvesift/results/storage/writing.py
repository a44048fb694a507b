"""Writing files so that all of them are replaced whole, or nothing changes."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import gettempdir

from curvesift.errors import InputError
from curvesift.results.storage.signals import signals_held

PathLike = str | os.PathLike[str]

_PRIVATE = stat.S_IRUSR | stat.S_IWUSR


def write_files(
    contents: Mapping[Path, Callable[[], bytes]],
    stale: Iterable[Path] = (),
    make_folders: bool = False,
) -> None:
    """Write each file with what its function returns, and remove the `stale` ones."""
    with _transaction() as files:
        for path, content in contents.items():
            data = content()
            files.stop_if_asked()
            with _explained(path):
                if make_folders:
                    files.make_folder(path.parent)
                files.stage(path).write_bytes(data)
        for path in stale:
            with _explained(path):
                files.remove(path)


def write_file(path: PathLike, content: bytes) -> None:
    write_files({Path(path): lambda: content})


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A place to write, which becomes `path` only if the writing succeeds."""
    with _transaction() as files, _explained(path):
        yield files.stage(Path(path))


def check_writable(paths: Iterable[Path], make_folders: bool = False) -> None:
    """Fail now if `write_files` would after long work. Nothing is left changed."""
    # Permission bits do not tell on Windows or a network drive, so this tries, and never commits.
    with signals_held() as stop_if_asked, ExitStack() as scratch:
        files = _Transaction(scratch, stop_if_asked)
        for path in paths:
            with _explained(path):
                if make_folders:
                    files.make_folder(path.parent)
                files.stage(path)
                # Excel locks a file that it has open. Only Windows cannot replace a read-only one.
                if path.is_file() and (os.name == "nt" or os.access(path, os.W_OK)):
                    path.open("rb+").close()


class _Transaction:
    """New files wait in hidden folders beside their targets, since only a rename is atomic."""

    def __init__(self, scratch: ExitStack, stop_if_asked: Callable[[], None]) -> None:
        self.scratch, self.stop_if_asked = scratch, stop_if_asked
        self.steps: list[tuple[Path, Callable[[ExitStack], None]]] = []

    def make_folder(self, folder: Path) -> None:
        folder = folder.expanduser()
        for each in reversed([folder, *folder.parents]):
            if not each.is_dir():
                each.mkdir()
                self.scratch.callback(_remove_if_empty, each)

    def stage(self, path: Path) -> Path:
        path = path.expanduser()
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "It is a folder")
        if path.exists() and not path.is_file():
            new = self._hidden_folder(Path(gettempdir())) / "new"
            new.touch(_PRIVATE)
            self.steps.append((path, lambda _: _pour(new, path)))
            return new
        # A symbolic link stays, and the file that it names is replaced.
        target = Path(os.path.realpath(path))
        new = self._hidden_folder(target.parent) / "new"
        if target.exists():
            new.touch(_PRIVATE)  # Until it is given the earlier file's permissions.
        self.steps.append((path, lambda undo: _swap(new, target, undo)))
        return new

    def remove(self, path: Path) -> None:
        old = self._hidden_folder(path.parent) / "old"

        def set_aside(undo: ExitStack) -> None:
            path.replace(old)
            undo.callback(old.replace, path)

        self.steps.append((path, set_aside))

    def commit(self) -> None:
        self.stop_if_asked()
        with ExitStack() as undo:
            for path, step in self.steps:
                with _explained(path):
                    step(undo)
            self.stop_if_asked()
            undo.pop_all()

    def _hidden_folder(self, parent: Path) -> Path:
        # Not by `tempfile`: on Windows, its folders give their files an access list for the owner
        # alone, which they would keep when moved to a shared folder.
        folder = parent / f".curvesift-{secrets.token_hex(8)}"
        folder.mkdir()
        self.scratch.callback(shutil.rmtree, folder, ignore_errors=True)
        return folder


@contextmanager
def _transaction() -> Iterator[_Transaction]:
    with signals_held() as stop_if_asked, ExitStack() as scratch:
        files = _Transaction(scratch, stop_if_asked)
        yield files
        files.commit()


def _swap(new: Path, target: Path, undo: ExitStack) -> None:
    with new.open("rb+") as file:
        # Network drives and quotas may tell of a full disk only now.
        os.fsync(file.fileno())
    if not target.exists():
        new.replace(target)
        undo.callback(target.unlink)
        return
    _copy_access(target, new)
    old = new.with_name("old")
    try:
        old.hardlink_to(target)
    except OSError:  # Not every file system has hard links.
        target.replace(old)
        undo.callback(old.replace, target)
        new.replace(target)
    else:
        new.replace(target)
        undo.callback(old.replace, target)


def _copy_access(earlier: Path, new: Path) -> None:
    """Let the same people read the new file as could read the earlier one."""
    status = earlier.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(PermissionError):  # Raised by file systems that have no permissions.
        shutil.copystat(earlier, new)
        os.utime(new)
        if new.stat().st_gid != status.st_gid:
            new.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


def _pour(new: Path, stream: Path) -> None:
    """A pipe or a device is written to, never replaced."""
    stream.write_bytes(new.read_bytes())


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Choose a file in a folder that exists, is writable and has room."
        if isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113
            remedy = f"If it is open in another program, such as Excel, close it. {remedy}"
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error
