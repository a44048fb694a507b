"""Which batches and which time a fit allowed for, and the sentence that tells the user.

Rows may come in batches that differ, or drift over time. The user can name these by `group=` and
`order=`, but by default the fit tries the data's labels itself, each as a term (a block of columns)
that may be in or out. This file reads from the posterior which of them were taken into the model.
"""

from collections.abc import Sequence
from typing import NamedTuple

from curvesift.data.table import Table
from curvesift.errors import listing
from curvesift.infer.posterior import Posterior
from curvesift.terms.term import Term

# A factor with this many levels is more likely a sample of batches than a set of treatments.
_MANY_LEVELS = 8
# The sum of two probabilities overstates that of either, so it must be well above a half.
_MORE_THAN_EVEN = 2 / 3


class Taken(NamedTuple):
    """The batches and the time that a fit allows for.

    Attributes:
        batches: the names of the labels whose batches differ, with the fit's group first.
        time: the name of the variable along which the response drifts, if there is one.
    """

    batches: list[str]
    time: str | None

    @property
    def settings(self) -> dict[str, object]:
        """The same, as the arguments `group` and `order` of `cs.fit`."""
        group = self.batches if len(self.batches) > 1 else next(iter(self.batches), None)
        return {"group": group, "order": self.time}


def taken_by(terms: Sequence[Term], posterior: Posterior, table: Table, may_choose: bool) -> Taken:
    """Returns the batches and time that `table` names, and those that the posterior favours.

    With `may_choose`, a selected factor with many levels counts as a batch label too.
    """
    pairs = list(zip(terms, posterior.term_probability.tolist(), strict=True))
    batches = [table.roles.group] if table.roles.group else []
    batches += [t.source.dimension for t, chance in pairs if t.kind == "batch" and chance > 0.5]
    if may_choose:
        factors = (t.source for t, chance in pairs if t.kind == "linear" and chance > 0.5)
        batches += [s.name for s in factors if s.kind == "factor" and s.labels.size >= _MANY_LEVELS]
    # A trend and a drift stand in for each other, so their probabilities add up.
    times: dict[str, float] = {}
    for term, chance in (pair for pair in pairs if pair[0].kind in ("trend", "drift")):
        times[term.source.dimension] = times.get(term.source.dimension, 0.0) + chance
    likeliest = max(times, key=times.__getitem__, default="")
    time = likeliest if times.get(likeliest, 0.0) > _MORE_THAN_EVEN else None
    return Taken(batches, table.roles.order or time)


def announcement(taken: Taken, chose_group: bool, chose_order: bool) -> list[str]:
    """Returns a list of one message on what the fit chose unasked, or an empty list."""
    found, undo = [], []
    if chose_group and taken.batches:
        found.append(f"rows with the same {listing(taken.batches)} form batches that differ")
        undo.append("group=None")
    if chose_order and taken.time:
        found.append(f"the response drifts along {taken.time!r}")
        undo.append("order=None")
    if not found:
        return []
    told = f"The fit found that {', and that '.join(found)}, and allows for it."
    return [f"{told} To turn that off, pass {' and '.join(undo)}."]
