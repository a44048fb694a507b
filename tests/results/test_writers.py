"""A folder holds one writer's results, whoever else writes to it or was killed there."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest
from support import small_data

import curvesift as cs
from curvesift.results.storage.writing import check_writable, write_files

RESPONSES = ["y", "z", "w"]
ROWS = (20, 30)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two writers' folders, by the number of rows that tells their fits apart."""
    folders = {rows: tmp_path_factory.mktemp("writer") for rows in ROWS}
    for rows, folder in folders.items():
        fit = cs.fit(small_data(n=rows)[["dose", "y"]], "y", method=cs.VEM(draws=10))
        cs.Fits(dict.fromkeys(RESPONSES, fit)).save(folder)
    return folders


def writers_in(folder):
    return {fit.metrics["n_obs"] for fit in cs.load(folder).values()}


def hidden_in(folder):
    return list(folder.rglob(".*"))


def after_each_rename(monkeypatch, act):
    def replace(source, target):
        usual(source, target)
        act(target)

    usual = Path.replace
    monkeypatch.setattr(Path, "replace", replace)


def test_a_second_writer_waits_for_the_first(saved, tmp_path, monkeypatch):
    def interfere(target):
        if target.name == "fit.nc" and not second:
            second.append(pool.submit(cs.load(saved[30]).save, tmp_path))
            wait(second, timeout=2)  # It would finish now if it could.

    second = []
    after_each_rename(monkeypatch, interfere)
    with ThreadPoolExecutor() as pool:
        cs.load(saved[20]).save(tmp_path)
        second[0].result()
    assert writers_in(tmp_path) == {30} and hidden_in(tmp_path) == []


@pytest.mark.parametrize("name", ["", "fits.json"])
def test_a_reader_waits_for_a_writer(saved, tmp_path, monkeypatch, name):
    def start_reading(_):
        if not readers:
            readers.append(pool.submit(writers_in, out / name))
            wait(readers, timeout=0.5)  # Without the lock, it would now find a fit missing.

    readers, out = [], shutil.copytree(saved[20], tmp_path / "out")
    after_each_rename(monkeypatch, start_reading)
    with ThreadPoolExecutor() as pool:
        cs.load(saved[30]).save(out)
        assert readers[0].result() == {30}
    assert hidden_in(out) == []


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS])
def test_a_folder_that_cannot_be_written_still_loads(saved, monkeypatch, code):
    def refuse_to_create(path, flags, *args, **kwargs):
        if flags & os.O_CREAT:
            raise OSError(code, os.strerror(code))
        return usual(path, flags, *args, **kwargs)

    usual = os.open  # Permission bits would not stop an administrator.
    monkeypatch.setattr(os, "open", refuse_to_create)
    assert writers_in(saved[20]) == {20} and hidden_in(saved[20]) == []


def test_saving_removes_the_fits_of_responses_that_are_gone(saved, tmp_path):
    out = shutil.copytree(saved[20], tmp_path / "out")
    shutil.copytree(out / "y", out / "mine")
    (out / "z" / "notes.txt").write_text("mine")
    cs.Fits({"y": cs.load(saved[30])["y"]}).save(out)
    left = {path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()}
    assert left == {"fits.json", "y/fit.nc", "z/notes.txt", "mine/fit.nc"}
    assert writers_in(out) == {30} and not (out / "w").exists()


def test_no_moment_among_the_renames_shows_a_mixture(saved, tmp_path, monkeypatch):
    def look(_):
        # A copy has no lock, and shows what a writer that was killed now would leave.
        copy = shutil.copytree(out, tmp_path / str(len(seen)), ignore=shutil.ignore_patterns(".*"))
        try:
            seen.append(writers_in(copy))
        except cs.InputError:
            seen.append("refused")

    seen, out = [], shutil.copytree(saved[20], tmp_path / "out")
    after_each_rename(monkeypatch, look)
    cs.load(saved[30]).save(out)
    assert seen[-1] == {30} and {20, 30} not in seen


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_the_next_writer_clears_what_a_killed_one_left(saved, tmp_path):
    script = """
import os, signal, sys
import curvesift as cs
os.fsync = lambda _: signal.raise_signal(signal.SIGKILL)
cs.load(sys.argv[1]).save(sys.argv[2])
"""
    out = shutil.copytree(saved[20], tmp_path / "out")
    killed = subprocess.run([sys.executable, "-c", script, saved[30], out], check=False)
    assert killed.returncode == -signal.SIGKILL and writers_in(out) == {20} and hidden_in(out)
    (out / ".curvesift-notes").mkdir()
    cs.load(saved[30]).save(out)
    assert writers_in(out) == {30} and hidden_in(out) == [out / ".curvesift-notes"]


def test_a_check_takes_no_folder_away_from_another_writer(tmp_path, monkeypatch):
    def record(folder, *args, **kwargs):
        usual(folder, *args, **kwargs)
        seen.append(out.exists())

    seen, out, usual = [], tmp_path / "new" / "out", Path.mkdir
    monkeypatch.setattr(Path, "mkdir", record)
    check_writable([out / "y" / "fit.nc", out / "fits.json"], make_folders=True)
    assert seen and not any(seen) and list(tmp_path.iterdir()) == []


def save_in_rounds(source, outs, barrier):
    """The last step of `Fits.save`. With the files ready made, the writers really do collide."""
    files = [*source.glob("*/fit.nc"), source / "fits.json"]
    for out in outs:
        barrier.wait()
        contents = {out / file.relative_to(source): file.read_bytes for file in files}
        check_writable(list(contents), make_folders=True)
        write_files(contents, make_folders=True)
        barrier.wait()


@pytest.mark.slow
def test_simultaneous_saves_leave_one_writers_results(saved, tmp_path):
    # Each folder is new in one round, and has results in the next.
    outs = [tmp_path / str(number // 2) for number in range(100)]
    context, found = multiprocessing.get_context("spawn"), []
    barrier = context.Barrier(3, timeout=120)
    writers = [
        context.Process(target=save_in_rounds, args=(source, outs, barrier))
        for source in saved.values()
    ]
    for writer in writers:
        writer.start()
    try:
        for out in outs:
            barrier.wait()
            barrier.wait()
            found.append(writers_in(out))
    finally:
        for writer in writers:
            writer.kill()
            writer.join()
    assert found.count({20}) + found.count({30}) == len(outs) and hidden_in(tmp_path) == []
