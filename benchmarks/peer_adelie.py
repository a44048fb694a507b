"""Time adelie's 10-fold cross-validated group lasso, from saved curves and scalars to its fit.

It makes a design of its own: 14 local averages of each curve, with each hole at its point's mean.
It prints the median seconds for each file that it is given, and runs in adelie's environment.
"""

import json
import sys
import time

import adelie
import numpy as np

AVERAGES = 14


def local_averages(values):
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    runs = np.array_split(values, min(AVERAGES, values.shape[1]), axis=1)
    return np.column_stack([run.mean(axis=1) for run in runs])


def seconds_of_fit(y, covariates):
    started = time.perf_counter()
    blocks = [local_averages(values) for values in covariates]
    matrix = np.hstack(blocks)
    matrix = (matrix - matrix.mean(axis=0)) / np.maximum(matrix.std(axis=0), 1e-300)
    adelie.cv_grpnet(
        np.asfortranarray(matrix),
        adelie.glm.gaussian(y),
        groups=np.cumsum([0, *(block.shape[1] for block in blocks[:-1])]),
        n_folds=10,
        min_ratio=0.001,
        seed=0,
        progress_bar=False,
    )
    return time.perf_counter() - started


def median_seconds(path):
    y, *covariates = np.load(path).values()
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 2:
        seconds.append(seconds_of_fit(y, covariates))
    return float(np.median(seconds))


print(json.dumps([median_seconds(path) for path in sys.argv[1:]]))
