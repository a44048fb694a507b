"""The outcome of checking one assumption of a fit."""

from typing import NamedTuple


class Check(NamedTuple):
    """One row of `fit.checks`.

    Attributes:
        found: what was seen, in words.
        remedy: what to do about it. A check that passed has one only if it saw something worth
            correcting that does not change the answer.
        was_made: false if the check could not be made, which counts as passed.
        warns: whether a failure is also raised as a warning.
    """

    passed: bool
    found: str
    remedy: str = ""
    was_made: bool = True
    warns: bool = True

    @property
    def warning(self) -> str:
        return f"{self.found} {self.remedy}".strip()


class OddValuesKept(Check):
    """A failure for odd values alone, until `weigh_odd_rows` has tried a fit without them."""


TOO_FEW_ROWS = Check(True, "There are too few rows to tell.", was_made=False)
NOT_A_MEASUREMENT = Check(True, "This applies to a measurement only.", was_made=False)
