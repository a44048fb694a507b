"""Files are replaced whole or not at all, and keep who may read them."""

import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import ROOT

import curvesift as cs
from curvesift.cli import outputs, sheets
from curvesift.results.storage.writing import write_file, write_files

resource = pytest.importorskip("resource", reason="needs POSIX")


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(params=["save", "report", "predictions", "folder"])
def write(request, fit):
    """Each way to write a file, given a path that ends in fit.nc."""
    return {
        "save": fit.save,
        "report": fit.report,
        "predictions": lambda path: write_file(
            path, sheets.csv_file(fit.coefficient("a").to_dataframe())
        ),
        "folder": lambda path: outputs.write_all(fit, path.parent, {"report.html": b""}),
    }[request.param]


def test_a_full_disk_leaves_the_earlier_file(write, tmp_path):
    (tmp_path / "fit.nc").write_bytes(b"earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(cs.InputError, match=r"Cannot write .*too large.*has room"):
            write(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == {"fit.nc": b"earlier"}


def test_a_private_file_stays_private_and_a_link_stays_one(write, tmp_path):
    private, link = tmp_path / "private", tmp_path / "out" / "fit.nc"
    private.write_bytes(b"earlier")
    private.chmod(0o600)
    os.utime(private, (0, 0))
    link.parent.mkdir()
    link.symlink_to("../private")
    write(link)
    assert link.is_symlink() and private.read_bytes() != b"earlier"
    assert stat.S_IMODE(private.stat().st_mode) == 0o600 and private.stat().st_mtime > 0


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("failure", [cs.InputError, KeyboardInterrupt])
def test_a_failure_among_the_renames_undoes_them(tmp_path, monkeypatch, failure, has_hard_links):
    def replace(source, target):
        if source.name.startswith("new") and target.name == "first":
            if failure is cs.InputError:
                raise PermissionError(13, "It is open in a spreadsheet")
            signal.raise_signal(signal.SIGINT)
        return rename(source, target)

    def refuse(*_):
        raise PermissionError

    for name in ("first", "last", "stale"):
        (tmp_path / name).write_text(name)
    before, rename = contents(tmp_path), Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    if not has_hard_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    files = {tmp_path / name: lambda: b"new" for name in ("first", "deep/er/added", "last")}
    with pytest.raises(failure):
        write_files(files, lambda: [tmp_path / "stale"], make_folders=True)
    assert contents(tmp_path) == before


def test_sigterm_ends_a_script_only_once_it_has_tidied_up(tmp_path):
    script = """
import os, signal, sys
import curvesift as cs
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
cs.load(sys.argv[1]).save(sys.argv[2])
"""
    saved = ROOT / "tests" / "stored" / "version2-counts.nc"
    done = subprocess.run([sys.executable, "-c", script, saved, tmp_path / "file"], check=False)
    assert done.returncode == -signal.SIGTERM and contents(tmp_path) == {}


def test_a_pipe_is_written_to_from_any_thread(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with ThreadPoolExecutor() as pool, os.fdopen(reader, "rb") as pipe:
        pool.submit(write_file, tmp_path / "pipe", b"rows").result()
        assert pipe.read() == b"rows" and (tmp_path / "pipe").is_fifo()


def test_a_folder_is_not_replaced_by_a_file(tmp_path):
    (tmp_path / "fit.nc").mkdir()
    with pytest.raises(cs.InputError, match="is a folder"):
        write_file(tmp_path / "fit.nc", b"")
    assert contents(tmp_path) == {"fit.nc": False}


def test_files_wait_in_an_ordinary_folder_but_a_private_one_is_never_readable(
    fit, tmp_path, monkeypatch
):
    """Windows gives what is made in a folder of mode 0o700 a private access list for good."""

    def look(_):
        [new] = tmp_path.glob(".*/*")
        modes.append((new.parent.stat().st_mode, stat.S_IMODE(new.stat().st_mode)))

    modes = []
    (tmp_path / "ordinary").mkdir()
    (tmp_path / "private").touch(0o600)
    monkeypatch.setattr(os, "fsync", look)
    fit.save(tmp_path / "private")
    assert modes == [((tmp_path / "ordinary").stat().st_mode, 0o600)]


def test_a_file_is_not_saved_in_a_folder_that_is_not_there(fit, tmp_path):
    with pytest.raises(cs.InputError, match="a folder that exists"):
        fit.save(tmp_path / "mistyped" / "fit.nc")
    assert contents(tmp_path) == {}


def test_a_drive_without_locks_is_written_to(fit, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    fit.save(tmp_path / "fit.nc")
    assert list(contents(tmp_path)) == ["fit.nc"] and cs.load(tmp_path).selected == fit.selected


def test_a_drive_that_is_not_there_is_named(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise FileNotFoundError(2, "The system cannot find the path specified")

    for method in ("exists", "is_dir"):
        monkeypatch.setattr(Path, method, lambda _: False)
    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(cs.InputError, match=r"Cannot write .*results.*cannot find the path"):
        outputs.check_folder(tmp_path / "results", ())
