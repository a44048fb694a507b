"""The outcome of checking one assumption of a fit, such as that its rows are independent.

Each check in this folder returns a `Check`. The user sees them in the table `fit.checks` and in the
report, and a failed one usually also as a warning.
"""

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
    """A failure only because some rows hold values far from all the others.

    It is provisional: `odd_rows.py` fits again without those rows, to see whether they matter.
    """


TOO_FEW_ROWS = Check(True, "There are too few rows to tell.", was_made=False)
NOT_A_MEASUREMENT = Check(True, "This applies to a measurement only.", was_made=False)
