"""Time adelie's 10-fold cross-validated group lasso on a saved design."""

import json
import sys
import time

import adelie
import numpy as np

design = np.load(sys.argv[1])
matrix = np.asfortranarray(design["matrix"] / np.maximum(design["matrix"].std(axis=0), 1e-300))
seconds = []
while len(seconds) < 3 and sum(seconds) < 3:
    started = time.perf_counter()
    adelie.cv_grpnet(
        matrix,
        adelie.glm.gaussian(design["y"]),
        groups=design["starts"],
        n_folds=10,
        min_ratio=0.001,
        seed=0,
        progress_bar=False,
    )
    seconds.append(time.perf_counter() - started)
print(json.dumps(float(np.median(seconds))))
