"""Write a set of files so that either all of them are replaced whole, or nothing changes.

Saved fits, reports and the command's tables are all written here. A writer locks the folder, writes
the new files in a hidden folder (the workspace), and only then renames them into place. An error or
Ctrl-C during the renames undoes them. A pipe or a device cannot be replaced, and is simply written
to.
"""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from curvesift.errors import InputError
from curvesift.results.storage.signals import signals_held
from curvesift.results.storage.streams import is_stream, write_stream
from curvesift.results.storage.workspace import workspace_in

PathLike = str | os.PathLike[str]

_PRIVATE = stat.S_IRUSR | stat.S_IWUSR


def write_file(path: PathLike, content: bytes) -> None:
    write_files({Path(path): lambda: content})


def write_files(
    contents: Mapping[Path, Callable[[], bytes]],
    find_stale: Callable[[], Iterable[Path]] = list,
    make_folders: bool = False,
) -> None:
    """Write each file with what its function returns.

    Args:
        contents: the last is the main file, from which readers start. It is replaced in one step.
            The others lie beside it, or in folders beside it.
        find_stale: gives files to remove. It is asked once no other writer can add any.
    """
    files = {}
    for path, content in contents.items():
        with _explained(path):
            if is_stream(path.expanduser()):
                write_stream(path.expanduser(), content())
            else:
                files[path] = content
    if not files:
        return
    with signals_held() as stop_if_asked, ExitStack() as cleanup:
        staging = _Staging(cleanup, stop_if_asked, make_folders)
        # The main file goes first, so that every writer waits for the same lock.
        main, *others = (staging.add(path) for path in reversed(files))
        for file in (*reversed(others), main):
            stop_if_asked()
            _write_new(file, files[file.named]())
        stale = [staging.add_stale(path) for path in find_stale()]
        stop_if_asked()
        with ExitStack() as undo:
            _rename(main, others, stale, undo)
            stop_if_asked()
            undo.pop_all()


def check_writable(paths: Sequence[Path], make_folders: bool = False) -> None:
    """Fail now if `write_files` would after long work. Nothing is left changed."""
    # Permission bits do not tell on Windows or a network drive, so this tries.
    with signals_held() as stop_if_asked, ExitStack() as cleanup:
        staging = _Staging(cleanup, stop_if_asked, make_folders=False)
        for path in reversed(paths):
            with _explained(path):
                if is_stream(path):
                    continue
                if make_folders and not path.expanduser().parent.is_dir():
                    staging.rehearse_folder(path.expanduser().parent)
                    continue
                staging.add(path)
                # Excel locks a file that it has open. Only Windows cannot replace a read-only one.
                if path.is_file() and (os.name == "nt" or os.access(path, os.W_OK)):
                    path.open("rb+").close()


class _File(NamedTuple):
    """The four paths of a file that is being replaced.

    Attributes:
        named: as the caller gave it, for messages.
        target: where it really is, once links are followed.
        new, old: where its new and its earlier content wait in the workspace.
    """

    named: Path
    target: Path
    new: Path
    old: Path


class _Staging:
    """Finds each file a place to wait on its own drive, since only a rename is atomic."""

    def __init__(
        self, cleanup: ExitStack, stop_if_asked: Callable[[], None], make_folders: bool
    ) -> None:
        self.cleanup, self.stop_if_asked, self.make_folders = cleanup, stop_if_asked, make_folders
        self.workspaces: dict[Path, Path] = {}
        self.count = 0

    def add(self, path: Path) -> _File:
        """Check that `path` can be a file, lock its folder, and return its four paths."""
        with _explained(path):
            # A symbolic link stays, and the file that it names is replaced.
            target = Path(os.path.realpath(path.expanduser()))
            if target.is_dir():
                raise IsADirectoryError(errno.EISDIR, "It is a folder")
            if self.make_folders:
                self._make_folder(path.expanduser().parent)
            else:
                target.parent.stat()  # Fails if it is absent. Locking would make it.
            return self._placed(path, target)

    def add_stale(self, path: Path) -> _File:
        """As `add`, for a file to remove. Its folder goes too, if that is left empty."""
        with _explained(path):
            self.cleanup.callback(_remove_if_empty, path.parent)
            return self._placed(path, path.parent.resolve() / path.name)

    def rehearse_folder(self, folder: Path) -> None:
        """Make a missing folder in a workspace, to see that it can be made.

        To make and remove it in its own place could take it away from another writer.
        """
        folder = Path(os.path.abspath(folder))  # noqa: PTH100
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        workspace = self._workspace_for(nearest.resolve(strict=True))
        (workspace / folder.relative_to(nearest)).mkdir(parents=True, exist_ok=True)

    def _make_folder(self, folder: Path) -> None:
        for each in reversed([folder, *folder.parents]):
            if not each.is_dir():
                each.mkdir(exist_ok=True)
                self.cleanup.callback(_remove_if_empty, each)

    def _placed(self, path: Path, target: Path) -> _File:
        workspace = self._workspace_for(target.parent)
        self.count += 1
        return _File(path, target, workspace / f"new{self.count}", workspace / f"old{self.count}")

    def _workspace_for(self, folder: Path) -> Path:
        """Returns a workspace for `folder`, and locks the folder if it needs a new one.

        One workspace serves the folders below it too: a lock for each might use up the open files.
        """
        for locked, workspace in self.workspaces.items():
            if folder.is_relative_to(locked) and folder.stat().st_dev == locked.stat().st_dev:
                return workspace
        workspace = self.cleanup.enter_context(workspace_in(folder, self.stop_if_asked))
        return self.workspaces.setdefault(folder, workspace)


def _write_new(file: _File, content: bytes) -> None:
    with _explained(file.named):
        is_replacement = file.target.exists()
        if is_replacement:
            file.new.touch(_PRIVATE)  # Until it is given the earlier file's permissions.
        with file.new.open("wb") as opened:
            opened.write(content)
            opened.flush()
            # Network drives and quotas may tell of a full disk only now.
            os.fsync(opened.fileno())
        if is_replacement:
            _copy_access(file.target, file.new)


def _rename(main: _File, others: list[_File], stale: list[_File], undo: ExitStack) -> None:
    """Move the new files into place, and record in `undo` how to move them back.

    The old files leave before any new one comes, so even a kill leaves no mixture of the two.
    """
    for file in (*stale, *others):
        with _explained(file.named):
            if os.path.lexists(file.target):
                _move(file.target, file.old, undo)
    with _explained(main.named):
        _replace_in_one_step(main, undo)
    for file in others:
        with _explained(file.named):
            _move(file.new, file.target, undo)


def _replace_in_one_step(file: _File, undo: ExitStack) -> None:
    if not file.target.exists():
        _move(file.new, file.target, undo)
        return
    try:
        file.old.hardlink_to(file.target)
    except OSError:  # Not every file system has hard links. There it takes two steps.
        _move(file.target, file.old, undo)
        _move(file.new, file.target, undo)
    else:
        file.new.replace(file.target)
        undo.callback(file.old.replace, file.target)


def _move(source: Path, destination: Path, undo: ExitStack) -> None:
    source.replace(destination)
    undo.callback(destination.replace, source)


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


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        remedy = "Choose a file in a folder that exists, is writable and has room."
        if isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113
            remedy = f"If it is open in another program, such as Excel, close it. {remedy}"
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error
