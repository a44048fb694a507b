"""Which days before a response matter: `python benchmarks/windows.py`.

Each data set is a file of daily weather and one of dated responses, read with window="60D".
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_sets, in_parallel, run, show
from scipy.signal import lfilter

import curvesift as cs

DAYS, RESPONSES, WINDOW, WIDTH = 3650, 150, 60, 14


def simulate(seed, strength):
    """Seasonal weather that persists for days. The effect's SD is `strength` times the noise's."""
    rng = np.random.default_rng(seed)
    season = 5 * np.sin(2 * np.pi * np.arange(DAYS) / 365.25)
    temp = 10 + season + lfilter([2.0], [1, -0.7], rng.normal(size=DAYS))
    days = np.sort(rng.choice(np.arange(WINDOW, DAYS), RESPONSES, replace=False))
    first = rng.integers(1 - WINDOW, 2 - WIDTH)
    effect = temp[days[:, None] + np.arange(first, first + WIDTH)].mean(axis=1)
    mass = strength * effect / effect.std() + rng.normal(size=RESPONSES)
    dates = pd.date_range("2010-01-01", periods=DAYS)
    series, nests = {"date": dates, "temp": temp}, {"date": dates[days], "mass": mass}
    return pd.DataFrame(series), pd.DataFrame(nests), (first, first + WIDTH - 1)


def one(seed, strength):
    series, nests, (first, last) = simulate(seed, strength)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("station.csv", "nests.csv")]
        for frame, path in zip((series, nests), paths, strict=True):
            frame.to_csv(path, index=False)
        data = cs.read(paths, window=f"{WINDOW}D")
    found = cs.fit(data, "mass", progress=False).locate().stretches
    meets = (found["start"] <= last) & (found["end"] >= first)
    return len(found) > 0, meets.any(), (~meets).any(), (found["end"] - found["start"] + 1).mean()


def windows():
    rows = []
    for strength in (1.0, 0.0):
        results = in_parallel(one, [(seed, strength) for seed in range(data_sets(100))])
        printed, meets, misses, width = pd.DataFrame(results).mean()
        row = {"effect / noise": strength, "prints a stretch": printed}
        true = {"meets the window": meets, "prints one that misses": misses, "days wide": width}
        rows.append(row | {key: value if strength else "" for key, value in true.items()})
    show(f"A true window of {WIDTH} days in {WINDOW}, {RESPONSES} responses", rows)


if __name__ == "__main__":
    run([windows])
