"""Keeping a study's finished work, and resuming from it."""

import os
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from curvesift.studies.reproduction.records import Task, complete


def squares(done, settings="a", interrupt_at=None):
    def work(number):
        if number == interrupt_at:
            raise KeyboardInterrupt
        done.append(number)
        return {"square": np.full(50, number**2)}

    return [Task(f"task{number}", settings, partial(work, number)) for number in range(4)]


def values(records):
    return {name: record["square"][0] for name, record in records.items()}


EXPECTED = {"task0": 0, "task1": 1, "task2": 4, "task3": 9}


def test_an_interrupted_run_resumes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        complete(squares([], interrupt_at=2), tmp_path, 1, "")
    done = []
    assert values(complete(squares(done), tmp_path, 1, "")) == EXPECTED
    assert done == [2, 3]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:300] + b"damage" + content[306:],
        lambda content: b"some text",
    ],
    ids=["empty", "half", "altered", "text"],
)
def test_a_damaged_record_is_redone(tmp_path, damage):
    complete(squares([]), tmp_path, 1, "")
    done = []
    path = squares(done)[1].path(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    assert values(complete(squares(done), tmp_path, 1, "")) == EXPECTED
    assert done == [1]


def test_records_of_other_settings_are_neither_used_nor_lost(tmp_path):
    first, second = [], []
    complete(squares([], "a"), tmp_path, 1, "")
    misnamed = squares([], "b")[0].path(tmp_path)
    misnamed.write_bytes(squares([], "a")[0].path(tmp_path).read_bytes())
    complete(squares(second, "b"), tmp_path, 1, "")
    complete(squares(first, "a"), tmp_path, 1, "")
    assert (first, second) == ([], [0, 1, 2, 3])


def describe_process(number):
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"number": np.array(number), "pid": np.array(os.getpid()), "threads": np.array(threads)}


@pytest.mark.slow
def test_workers_are_other_processes_with_one_blas_thread(tmp_path):
    tasks = [Task(str(number), "", partial(describe_process, number)) for number in range(4)]
    records = complete(tasks, tmp_path, 2, "")
    assert len(records) == len(list(tmp_path.iterdir())) == 4
    for name, record in records.items():
        assert record["number"] == int(name) and record["pid"] != os.getpid()
        assert set(record["threads"]) == {1}
