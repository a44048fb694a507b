"""Do a study's pieces of work in parallel, and keep each on disk so that a run can resume.

A `Task` is one piece of work, such as fitting one simulated data set. Its result is a `Record`, a
dictionary of arrays, which is saved as an .npz file together with the task's settings. A saved
record is reused only if those settings are unchanged. `complete` is the entry point.
"""

import hashlib
import io
import multiprocessing
import os
import signal
import threading
import zipfile
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from curvesift.results.storage.writing import write_file
from curvesift.threads import single_threaded_blas

Record = dict[str, np.ndarray]


class Task(NamedTuple):
    """`work` must be picklable, and `settings` must hold whatever decides its record."""

    name: str
    settings: str
    work: Callable[[], Record]

    def path(self, folder: Path) -> Path:
        return folder / f"{self.name}-{hashlib.sha256(self.settings.encode()).hexdigest()[:12]}.npz"


def complete(tasks: Sequence[Task], folder: Path, jobs: int, title: str) -> dict[str, Record]:
    """Each task's record by name: from `folder` if it is there and whole, or else made now."""
    records = {task.name: record for task in tasks if (record := _read(task, folder)) is not None}
    missing = [task for task in tasks if task.name not in records]
    bar = tqdm(desc=title, total=len(tasks), initial=len(records), leave=False)
    with bar, closing(_run(missing, jobs)) as finished:
        for task, record in finished:
            _write(task, folder, record)
            records[task.name] = record
            bar.update()
    return records


def _read(task: Task, folder: Path) -> Record | None:
    """Return the task's saved record, or None if it is missing, damaged or has other settings."""
    try:
        with task.path(folder).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            record = dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
    return record if str(record.pop("settings", "")) == task.settings else None


def _write(task: Task, folder: Path, record: Record) -> None:
    arrays: dict[str, Any] = record | {"settings": np.array(task.settings)}
    file = io.BytesIO()
    np.savez(file, **arrays)
    write_file(task.path(folder), file.getvalue())


def _run(tasks: Sequence[Task], jobs: int) -> Generator[tuple[Task, Record], None, None]:
    """Yield each task with its record as it finishes, using up to `jobs` processes."""
    workers = min(jobs, len(tasks))
    if workers <= 1:
        yield from ((task, _perform(task)) for task in tasks)
        return
    # JAX's threads make forking unsafe.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        futures = {pool.submit(_perform, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _perform(task: Task) -> Record:
    with single_threaded_blas():
        return task.work()


def _end_with_parent() -> None:
    """Make a worker stop at once on Ctrl-C, and never outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
