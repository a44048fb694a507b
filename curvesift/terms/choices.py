"""How a program says which other designs it would accept, and how probable each is beforehand.

A program is the NumPyro model. It runs on one design (one matrix of columns), but may allow others:
with a nonlinear term, with random intercepts, with Student-t noise. It says so by calling `allow`,
which records a site in its trace, as `numpyro.sample` does. Such a site has no value to infer, so
NumPyro's engines pass over it. `infer/choosing/chooser.py` reads these sites as `Choices`, and lets
the evidence decide among them.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpyro.primitives import apply_stack

Topic = Literal["terms", "shapes", "bases", "noise", "variance", "transforms", "labels"]


def allow(topic: Topic, option: str, probability: float = 1.0) -> None:
    """Declare, inside a program, that `option` may be chosen.

    `probability` is its prior probability against the plainest design. The default of 1 demands it.
    """
    site = {"type": "choice", "name": f"{topic}: {option}", "topic": topic, "option": option}
    apply_stack(site | {"value": probability})


class Choices(NamedTuple):
    """By topic, each option that a program allows, with its prior probability.

    Attributes:
        terms: kinds of further terms, such as "bend" or "drift".
        shapes: shape priors, or "auto" for all.
        bases: "all" if the program averages over each term's bases and shapes, and not just one.
        noise: other distributions of the noise, such as "student".
        variance: "cause", for each thing that the noise's variance may follow. Under "prior SD" it
            has that of a cause's effect on the log variance, in place of a probability.
        transforms: scales for the response, of which "none" is its own.
        labels: "group", for random intercepts by a label that the user did not name, and "order",
            for correlated noise or a drift along the rows as they stand.
    """

    terms: dict[str, float]
    shapes: dict[str, float]
    bases: dict[str, float]
    noise: dict[str, float]
    variance: dict[str, float]
    transforms: dict[str, float]
    labels: dict[str, float]

    @classmethod
    def in_trace(cls, trace: Mapping[str, Mapping[str, Any]]) -> "Choices":
        """Returns what the program allowed in the run that left this NumPyro trace."""
        choices = cls(*({} for _ in cls._fields))
        for site in trace.values():
            if site["type"] == "choice":
                getattr(choices, site["topic"])[site["option"]] = site["value"]
        return choices


def log_odds_against(probability: float) -> float:
    """Returns the log Bayes factor that an option of this prior probability needs to break even."""
    return float(np.log((1 - probability) / probability))
