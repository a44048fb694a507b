"""Which batches, time and place a fit allowed for, and the sentences that tell the user.

Rows may come in batches that differ, drift over time, follow a season or be alike where they lie
near each other. The user can name these by `group=`, `order=` and `place=`, but by default the fit
tries the data's labels itself, each as a term (a block of columns) that may be in or out. This file
reads from the posterior which of them were taken into the model.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from curvesift.data.columns import OBS
from curvesift.data.table import Table
from curvesift.errors import listing
from curvesift.infer.posterior import Posterior
from curvesift.results.fitted_design import FittedDesign
from curvesift.results.noise_taken import noise_announcement
from curvesift.results.result import Result
from curvesift.terms.bases import row_kinds
from curvesift.terms.bases.between import MATCHED, MEANS_BY_LABEL, LabelMeans
from curvesift.terms.term import Term

# A factor with this many levels is more likely a sample of batches than a set of treatments.
_MANY_LEVELS = 8
# The sum of two probabilities overstates that of either, so it must be well above a half.
_MORE_THAN_EVEN = 2 / 3
_TO_UNDO = " To turn that off, "


class Taken(NamedTuple):
    """The batches and the time that a fit allows for.

    Attributes:
        batches: the names of the labels whose batches differ, with the fit's group first.
        time: the name of the variable along which the response drifts, if there is one. It is
            "obs" if errors follow the order of the rows.
        cycles: by kind, such as "season", the time along which the response repeats.
        place: the two coordinates of the map over which it varies.
        matched: the labels within which a covariate has another effect than between them.
    """

    batches: list[str]
    time: str | None
    cycles: dict[str, str]
    place: tuple[str, ...] | None
    matched: list[str]

    @property
    def settings(self) -> dict[str, object]:
        """The same, as `fit.settings` has it."""
        labels = list(dict.fromkeys([*self.batches, *self.matched]))
        group = labels if len(labels) > 1 else next(iter(labels), None)
        season = next(iter(self.cycles.values()), None)
        return {"group": group, "order": self.time, "season": season, "place": self.place}


def taken_by(
    terms: Sequence[Term], posterior: Posterior, table: Table | FittedDesign, may_choose: bool
) -> Taken:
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
    of_time, times, cycles = row_kinds("time"), dict[str, float](), {}
    for term, chance in (pair for pair in pairs if pair[0].kind in of_time):
        if not of_time[term.kind].repeats:
            times[term.source.dimension] = times.get(term.source.dimension, 0.0) + chance
        elif chance > 0.5:
            cycles[term.kind] = term.source.dimension
    likeliest = max(times, key=times.__getitem__, default="")
    time = likeliest if times.get(likeliest, 0.0) > _MORE_THAN_EVEN else None
    serial = None if posterior.estimate.correlation is None else OBS
    places = (
        t.source.labels for t, chance in pairs if t.kind in row_kinds("place") and chance > 0.5
    )
    place = next((tuple(names) for names in places), None)
    matched = [
        t.source.dimension for t, chance in pairs if t.kind in MEANS_BY_LABEL and chance > 0.5
    ]
    return Taken(batches, table.roles.order or time or serial, cycles, place, matched)


def announcement(taken: Taken, chose_group: bool, chose_order: bool) -> list[str]:
    """Returns a list of one message on what the fit chose unasked, or an empty list."""
    found, undo = [], []
    if chose_group and taken.batches:
        found.append(f"rows with the same {listing(taken.batches)} form batches that differ")
        undo.append("group=None")
    if chose_order and taken.time == OBS:
        found.append("the errors follow the order of the rows")
    elif chose_order and taken.time:
        found.append(f"the response drifts along {taken.time!r}")
    if chose_order:
        found += [
            f"the response follows the {kind} of {name!r}" for kind, name in taken.cycles.items()
        ]
        undo += ["order=None"] if taken.time or taken.cycles else []
    if taken.place:
        found.append(f"rows that lie near each other by {listing(taken.place)} are alike")
        undo.append("place=None")
    if not found:
        return []
    told = f"The fit found that {', and that '.join(found)}, and allows for it."
    return [f"{told}{_TO_UNDO}pass {' and '.join(undo)}."]


def allowances(result: Result) -> list[str]:
    """Returns those of the result's notes that announce what it allowed for unasked.

    Notes are saved as plain text, so the announcements are made again from the design and the
    posterior. Which roles were left open is not saved, so each possibility is tried.
    """
    design, noise = result.design, result.settings.get("noise", "normal")
    made = noise_announcement("" if noise == "normal" else noise, design.variance, design.roles)
    for group, order in product((True, False), repeat=2):
        made += announcement(taken_by(design.terms, result.posterior, design, group), group, order)
    # The command respells the advice at the end with its flags.
    openings = tuple(message.rpartition(_TO_UNDO)[0] + _TO_UNDO for message in made)
    return [note for note in dict.fromkeys(result.notes) if note.startswith(openings)]


def within_and_between(design: FittedDesign, posterior: Posterior) -> list[str]:
    """Returns a message for each covariate whose effect between labels is not its effect within."""
    messages = []
    for (term, columns), chance in zip(
        design.term_columns, posterior.term_probability, strict=True
    ):
        means = term.expansions[0]
        if not isinstance(means, LabelMeans) or chance <= 0.5:
            continue
        name, label = means.covariate, term.source.dimension
        if term.kind == MATCHED.name:
            messages.append(
                f"The levels of {label!r} are matched sets: the response has nearly the same mean "
                "in each, as when each has one case. So effects are estimated within the sets, "
                "and predictions only rank the rows of a set."
            )
            continue
        told = (
            f"The effect of {name!r} between the levels of {label!r} is not its effect within "
            f"them, with a probability of {chance:.2f}. So it may go with the response even if it "
            "is not selected: its own probability and coefficient are those of the effect within."
        )
        if posterior.estimate.coefficients.ndim == 1:
            drawn = posterior.draws.coefficients
            within = np.sum(
                [drawn[..., own] @ t.slopes.sum(axis=0) for t, own in design.blocks[name]], axis=0
            )
            between = within + drawn[..., columns] @ means.per_unit
            throughout = " throughout" if design.source(name).has_points else ""
            told += (
                f" One unit more{throughout} changes the predictor by {_with_interval(within)} "
                f"within, and by {_with_interval(between)} between."
            )
        messages.append(told)
    return list(dict.fromkeys(messages))


def _with_interval(draws: np.ndarray) -> str:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return f"{draws.mean():.2g} ({lower:.2g} to {upper:.2g})"
