"""The lock on a folder of results, and the hidden folder in which new files wait.

`writing.py` writes new files into a hidden folder, the workspace, and then renames them into place.
It holds the lock meanwhile, so that other writers and `cs.load` wait for their turn. The lock is a
hidden file in the folder, which is removed afterwards.
"""

import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LOCK_FILE = ".curvesift.lock"
_PREFIX, _RANDOM_DIGITS = ".curvesift-", 16
_POLL_SECONDS = 0.05


@contextmanager
def workspace_in(folder: Path, stop_if_asked: Callable[[], None]) -> Iterator[Path]:
    """Wait for other writers to leave `folder`, and give an empty hidden folder in it."""
    with _lock(folder, stop_if_asked) as is_alone:
        if is_alone:  # So any other workspace was left by a process that was killed.
            for abandoned in folder.glob(_PREFIX + "[0-9a-f]" * _RANDOM_DIGITS):
                shutil.rmtree(abandoned, ignore_errors=True)
        # Not by `tempfile`: on Windows, its folders give their files an access list for the owner
        # alone, which they would keep when moved to a shared folder.
        workspace = folder / (_PREFIX + secrets.token_hex(_RANDOM_DIGITS // 2))
        workspace.mkdir()
        try:
            yield workspace
        finally:
            shutil.rmtree(workspace, ignore_errors=True)


@contextmanager
def locked_for_reading(folder: Path) -> Iterator[None]:
    """Wait for any writer to leave `folder`, and keep writers out until the block ends.

    Where the lock cannot be taken, as in a folder that the reader may not write to, the block runs
    without it.
    """
    with _lock(folder, stop_if_asked=lambda: None):
        yield


@contextmanager
def _lock(folder: Path, stop_if_asked: Callable[[], None]) -> Iterator[bool]:
    """Wait for the folder's lock, and yield whether it was obtained.

    Some network drives have no locks, and must still be usable. `stop_if_asked` is called while
    waiting, and raises if the user has asked to stop.
    """
    from filelock import FileLock, Timeout

    # The system frees this kind of lock when its process dies, and any user may then take it.
    lock = FileLock(folder / _LOCK_FILE, mode=0o666, fallback_to_soft=False)
    while not lock.is_locked:
        stop_if_asked()
        try:
            lock.acquire(timeout=_POLL_SECONDS)
        except Timeout:
            continue
        except OSError:
            break
    try:
        yield lock.is_locked
    finally:
        # Before the release, or the file of the next holder might go. One that waits on the
        # removed file notices, and makes another. On Windows the release removes it.
        with suppress(OSError):
            (folder / _LOCK_FILE).unlink()
        lock.release()
