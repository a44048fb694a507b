"""Upgrade a fit that was saved in an earlier version of the file format.

A saved fit is restored from its description, a nested dict that `schema.py` defines.
`MIGRATIONS[n]` turns a description of version n into one of version n + 1, and loading applies them
in turn. Each function's docstring says how the older version differed.
"""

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
    """Returns version 2's cross-validation with one row for each sample.

    Of a sample's repeated scans, version 2 recorded only which came first, so that one is kept.
    """
    first = validation["samples"]

    def taken(rows: Description | None) -> Description | None:
        return rows and {key: values[first] for key, values in rows.items()}

    return validation | {
        "rows": taken(validation["rows"]),
        "flexible": taken(validation["flexible"]),
        "exposure": validation["exposure"][first],
        "samples": np.arange(first.size),
    }


# What version 3 wrote for a check that could not be made.
_NOT_MADE = ("There are too few rows to tell.", "This applies to a measurement only.")


def _from_version_3(stored: Description) -> Description:
    """Version 3 was one flat dict, and its warnings repeated the checks that had failed."""

    def part(keys: str, **renamed: str) -> Description:
        pairs = {key: key for key in keys.split()} | renamed
        return {new: stored[old] for new, old in pairs.items() if old in stored}

    checks, notes = {}, list(stored["warnings"])
    for name, (passed, found, remedy) in stored["checks"].items():
        # A failure of convergence was raised by its remedy alone, which stays among the notes.
        warning = f"{found} {remedy}".strip()
        checks[name] = {"passed": passed, "found": found, "remedy": remedy}
        checks[name] |= {"was_made": found not in _NOT_MADE, "warns": warning in notes}
        notes = [note for note in notes if note != warning]
    design = part(
        "roles classes group_labels sources row_sources terms always weight_unit reading uncut"
    )
    posterior = part("method inclusion inclusion_error subsets estimate draws params") | {
        "term_probability": _term_probability(stored),
        "failures": [] if stored["converged"] else ["It did not converge."],
        "draws_attrs": {},
    }
    untaken: Description = dict.fromkeys(("season", "place", "treatment"), None) | {
        "variance": [],
        "adjusted_for": [],
        "left_out_confounders": {},
    }
    renamed = {"farthest": "farthest_rows", "bent": "bent_rows", "paired": "paired_rows"}
    return part("family variance_share interchangeable metrics origin") | {
        "settings": stored["settings"] | untaken,
        "design": design | {"is_flexible": stored.get("bend") is not None},
        "posterior": posterior,
        "rows": part("fitted usual added_variance reconstructed", **renamed),
        "checks": checks,
        "notes": notes,
        "later": part("spans rises validation not_validated"),
    }


def _term_probability(stored: Description) -> np.ndarray:
    """Returns each term's inclusion probability, which older files did not keep.

    In those files, every term was a covariate's linear effect or its bend.
    """
    if stored.get("term_probability") is not None:
        return stored["term_probability"]
    names = [term["covariate"] for term in stored["terms"] if term["kind"] == "linear"]
    by_kind = {"linear": stored["inclusion"], "bend": stored.get("bend")}
    return np.array([by_kind[t["kind"]][names.index(t["covariate"])] for t in stored["terms"]])


MIGRATIONS: dict[int, Callable[[Description], Description]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
