"""The outcome of checking one assumption of a fit."""

from typing import NamedTuple


class Check(NamedTuple):
    """One row of `fit.checks`. A saved fit stores exactly these three fields.

    A check that passed has a `remedy` only if it saw something worth correcting that does not
    change the answer.
    """

    passed: bool
    found: str
    remedy: str = ""

    @property
    def warning(self) -> str:
        """The warning that is raised if the check fails."""
        return f"{self.found} {self.remedy}".strip()

    @property
    def was_made(self) -> bool:
        # Saved fits have no field for this, so it is known only by these outcomes, whose words
        # must therefore stay as they are.
        return self not in (TOO_FEW_ROWS, NOT_A_MEASUREMENT)


class OddValuesKept(Check):
    """A failure for odd values alone, until `weigh_odd_rows` has tried a fit without them."""


# A check that could not be made counts as passed.
TOO_FEW_ROWS = Check(True, "There are too few rows to tell.")
NOT_A_MEASUREMENT = Check(True, "This applies to a measurement only.")
