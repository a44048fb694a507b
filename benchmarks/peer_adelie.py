"""Time adelie's 10-fold cross-validated group lasso on a saved design."""

import json
import sys
import time

import adelie
import numpy as np

design = np.load(sys.argv[1])
matrix = np.asfortranarray(design["matrix"] / design["matrix"].std(axis=0))
results = {}
for ratio in (0.1, 0.001):
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        fit = adelie.cv_grpnet(
            matrix,
            adelie.glm.gaussian(design["y"]),
            groups=design["starts"],
            n_folds=10,
            min_ratio=ratio,
            seed=0,
            progress_bar=False,
        )
        seconds.append(time.perf_counter() - started)
    results[ratio] = float(np.median(seconds)), bool(fit.best_idx == len(fit.lmdas) - 1)
print(json.dumps(results))
