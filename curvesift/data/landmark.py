"""The option `landmark=`: model survival from one time on, given the curves up to that time.

A curve that is measured until the event ends when the event happens, so its length predicts the
time whatever its values are. A landmark analysis avoids that. It keeps only the rows still at risk
at the landmark, whose records up to then are equally long, and counts their times from it.

This file checks the option and picks the rows for `table.py`. `cutting.py` cuts the curves.
"""

import math
from numbers import Real

import numpy as np

from curvesift.errors import InputError


def check_landmark(landmark: object, is_survival: bool) -> None:
    """Refuse a landmark that is no time of 0 or more, or whose response is no survival time."""
    if landmark is None:
        return
    if (
        isinstance(landmark, bool)
        or not isinstance(landmark, Real)
        or not 0 <= float(landmark) < math.inf
    ):
        raise InputError(
            f"The landmark must be a time of 0 or more, not {landmark!r}. Give landmark= a number, "
            "in the units of the response and of the curves' grid."
        )
    if not is_survival:
        raise InputError(
            'A landmark is for survival times. Pass model=cs.Model(family="lognormal"), or to cut '
            "the curves for another response, keep= instead."
        )


def at_risk(times: np.ndarray, landmark: float, name: str, least: int) -> np.ndarray:
    """Returns a mask of the rows still followed after the landmark, at least `least` of them."""
    followed = times > landmark
    if followed.sum() < least:
        raise InputError(
            f"{name!r} is past the landmark {landmark:g} in {followed.sum()} rows, and a fit needs "
            f"at least {least}. Give landmark= an earlier time, in the units of {name!r}."
        )
    return followed


def landmark_note(landmark: float, name: str, n_ended: int) -> str:
    """Returns the message that tells the user what the landmark did to the response `name`."""
    left_out = f", and left out {n_ended:,} rows whose {name!r} is no later" if n_ended else ""
    return (
        f"Took the curves up to the landmark {landmark:g}{left_out}. Times are counted from the "
        f"landmark: add {landmark:g} to a prediction to get {name!r}."
    )
