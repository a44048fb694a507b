"""From the description that each earlier format version holds to that of the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

Description = dict[str, Any]


def _from_version_1(stored: Description) -> Description:
    """A covariate had one term with one projection, and a family was a name."""
    family = {"name": stored["family"]}
    if stored["noise"] is not None:
        family["noise"] = stored["noise"]
    terms = [
        {"covariate": term["name"], "kind": "linear", "expansions": [term | {"type": "linear"}]}
        for term in stored["terms"]
    ]
    # The fitted rows' reach was not kept; for a normal covariate it is about these multiples.
    usual = {
        s["name"]: {
            "centre": s["mean"],
            "reach": np.array([3 * np.sqrt(np.mean(s["sd"] ** 2)), np.inf, 5 * s["sd"].max()]),
        }
        for s in stored["sources"]
        if s["kind"] != "factor" and s["sd"].any()
    }
    checks = {
        "convergence": (stored["converged"], "This fit was saved before checks were made.", "")
    }
    return stored | {
        "family": family,
        "terms": terms,
        "usual": usual,
        "checks": checks,
        "bent_rows": {},
        "spans": None,
        "validation": None,
        "reconstructed": {},
    }


def _from_version_2(stored: Description) -> Description:
    """Nothing was kept on how files were read or for worked examples, and no curve was cut.

    A group or a time was taken only if it was named, and a time gave no drift.
    """
    validation = stored["validation"] and _first_scans(stored["validation"])
    settings = stored["settings"] | {key: stored["roles"].get(key) for key in ("group", "order")}
    settings["transform"] = "none"
    added = {"reading": "", "uncut": {}, "rises": {}, "row_sources": []}
    return stored | added | {"validation": validation, "settings": settings}


def _first_scans(validation: Description) -> Description:
    """Version 2 knew only the first scan of each sample, so that one stands for it."""
    first = validation["samples"]

    def taken(rows: Description | None) -> Description | None:
        return rows and {key: values[first] for key, values in rows.items()}

    return validation | {
        "rows": taken(validation["rows"]),
        "flexible": taken(validation["flexible"]),
        "exposure": validation["exposure"][first],
        "samples": np.arange(first.size),
    }


MIGRATIONS: dict[int, Callable[[Description], Description]] = {
    1: _from_version_1,
    2: _from_version_2,
}
