"""From the description that each earlier format version holds to that of the next."""

from collections.abc import Callable
from typing import Any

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
    return stored | {"family": family, "terms": terms}


MIGRATIONS: dict[int, Callable[[Description], Description]] = {1: _from_version_1}
