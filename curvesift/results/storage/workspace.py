"""The hidden folder in which new files wait, and the lock that gives writers a folder in turn."""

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
def _lock(folder: Path, stop_if_asked: Callable[[], None]) -> Iterator[bool]:
    """Gives whether it is held: some network drives have no locks, and must still be writable."""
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
