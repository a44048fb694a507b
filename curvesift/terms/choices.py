"""What a program leaves to the evidence, declared as sites of the program.

A program runs on one design, but may allow others: with a bend, with a group, with Student-t noise.
It says so by `allow`, with the option's prior probability. Such a site has no value to infer, so
NumPyro's engines pass over it. The chooser of designs reads it from the program's trace.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpyro.primitives import apply_stack

Topic = Literal["terms", "shapes", "bases", "noise", "transforms", "labels"]


def allow(topic: Topic, option: str, probability: float = 1.0) -> None:
    """`probability` is the option's against the plainest design. The default asks for it."""
    site = {"type": "choice", "name": f"{topic}: {option}", "topic": topic, "option": option}
    apply_stack(site | {"value": probability})


class Choices(NamedTuple):
    """By topic, each option that a program allows, with its prior probability.

    Attributes:
        terms: kinds of further terms, such as "bend" or "drift".
        shapes: shape priors, or "auto" for all.
        bases: "all" if the program averages over each term's bases and shapes, and not just one.
        noise: "student".
        transforms: scales for the response, of which "none" is its own.
        labels: "group", for random intercepts by a label that the user did not name.
    """

    terms: dict[str, float]
    shapes: dict[str, float]
    bases: dict[str, float]
    noise: dict[str, float]
    transforms: dict[str, float]
    labels: dict[str, float]

    @classmethod
    def in_trace(cls, trace: Mapping[str, Mapping[str, Any]]) -> "Choices":
        choices = cls({}, {}, {}, {}, {}, {})
        for site in trace.values():
            if site["type"] == "choice":
                getattr(choices, site["topic"])[site["option"]] = site["value"]
        return choices


def log_odds_against(probability: float) -> float:
    return float(np.log((1 - probability) / probability))
