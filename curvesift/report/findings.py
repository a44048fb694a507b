"""Everything that a fit has to tell its reader, decided in one place.

The printout, the notebook's view, the report and the command's table of stretches each take what
they have room for and lay it out. None of them decides what is selected, where an effect lies or
what is in doubt.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from curvesift.report import accuracy, description, doubts
from curvesift.report.examples import sentence
from curvesift.results.checks.outcome import Check
from curvesift.results.classes import for_each_class
from curvesift.results.locating import effects
from curvesift.results.notes import one_of_each_kind
from curvesift.results.result import Result
from curvesift.results.rows_taken import allowances
from curvesift.results.summaries import absence, bands, robustness, tables
from curvesift.results.summaries.further import further_lines
from curvesift.results.summaries.places import stretch

# The probability of every stretch and band that is shown.
PROB = 0.95
# With odds better than one to two, "not selected" would be read as more than it says.
_UNDECIDED = 1 / 3
# With no more worked examples than these, a usual printout fits on a screen.
_MOST_EXAMPLES, _MOST_POSSIBLE = 5, 2


class Findings:
    """A fit's findings, in the order of a reader's questions.

    Each is worked out when it is first asked for, because locating effects takes time. A sentence
    that does not apply is empty.
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def headline(self) -> str:
        """What was fitted and how, whether it converged, and which checks failed."""
        result = self._result
        status = "converged" if result.posterior.converged else "NOT converged"
        if failed := [name for name in self.failed_checks if name != "convergence"]:
            status += f", but FAILED the check{'s' * (len(failed) > 1)} of {', '.join(failed)}"
        response, rows = description.describe_response(result), description.describe_rows(result)
        return f"{response} on {rows}, by {result.posterior.method}: {status}"

    @property
    def subtitle(self) -> str:
        """The headline in whole sentences, for the report."""
        result = self._result
        response, rows = description.describe_response(result), description.describe_rows(result)
        status = "has NOT converged: it stopped before its answer had settled"
        if result.posterior.converged:
            status = "settled on a stable answer"
        told = f"A fit of {response} to {rows}. The calculation {status}."
        if failed := [name for name in self.failed_checks if name != "convergence"]:
            told += f" The fit FAILED the check{'s' * (len(failed) > 1)} of {', '.join(failed)}."
        return told

    @property
    def treatment(self) -> list[str]:
        """The effect of the treatment and what it is adjusted for, if one was named."""
        result = self._result
        if (name := result.settings["treatment"]) not in result.design.index:
            return []
        source = result.design.source(name)
        effect = sentence(result, source)
        lines = [effect or f"No single number describes the effect of {name}: see below."]
        if effect and source.kind == "factor" and source.labels.size == 2:
            lines.append(sentence(result, source, is_reversed=True))
        adjusted = f"No covariate clearly predicts {name}."
        if predictors := result.settings["adjusted_for"]:
            differ, such = ("differ", "one of them") if predictors[1:] else ("differs", "it")
            adjusted = (
                f"This is adjusted for {', '.join(predictors)}, which {differ} with {name} and "
                f"could otherwise be mistaken for its effect. Adjusting misleads if {such} was "
                "measured after the treatment and was changed by it. In that case, exclude it and "
                "fit again."
            )
        caveat = (
            f"Unless {name} was assigned at random, rows that differ in {name} may also differ in "
            "something that was not measured, and that could be the real cause."
        )
        return [*lines, adjusted, caveat]

    # Which covariates matter

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """`assessed_table`, with the most probable covariate first."""
        table = tables.assessed_table(self._result)
        return table.loc[by_probability(table["inclusion_probability"])]

    @property
    def selected(self) -> list[str]:
        """The covariates that are more probable than not, apart from those that were forced in."""
        names = self.covariates.index[self.covariates["selected"]]
        return [name for name in names if name not in self.forced]

    @property
    def undecided(self) -> list[tuple[str, float]]:
        """The covariates that narrowly missed selection, with their probabilities."""
        probabilities = self.covariates["inclusion_probability"]
        return [(str(name), p) for name, p in probabilities.items() if _UNDECIDED < p <= 0.5]

    def absence(self, names: Iterable[str]) -> list[str]:
        """Which of these covariates, if not selected, are ruled out, and which are still open."""
        unselected = (name for name in names if self._result.probability_of(name) <= 0.5)
        return doubts.absence_lines(self._result, unselected)

    @property
    def forced(self) -> list[str]:
        return list(self._result.design.always)

    @property
    def forced_by_user(self) -> list[str]:
        """Those of `forced` that are not in for the treatment's sake."""
        settings = self._result.settings
        return [
            n for n in self.forced if n not in (settings["treatment"], *settings["adjusted_for"])
        ]

    def why_in(self, name: str) -> str:
        """A short label for a covariate in `forced`, in place of its probability."""
        if name in self.forced_by_user:
            return "forced in"
        return "the treatment" if name == self._result.settings["treatment"] else "adjusted for"

    @property
    def kept_note(self) -> str:
        """Why the treatment and its predictors are in the model, if one was named."""
        settings = self._result.settings
        if (name := settings["treatment"]) not in self.forced:
            return ""
        told = f"The treatment, {name}, is always in the model."
        if names := settings["adjusted_for"]:
            verb, why = ("are", "they predict") if names[1:] else ("is", "it predicts")
            told += f" So {verb} {', '.join(names)}, because {why} {name}."
        return told

    @property
    def forced_note(self) -> str:
        names, kept = ", ".join(self.forced_by_user), self.kept_note
        forced = f"Forced in, so the probability of 1 is no finding: {names}." if names else ""
        return f"{forced} {kept and f'{kept} Here a probability of 1 is no finding.'}".strip()

    @property
    def interchangeable(self) -> list[tuple[tuple[str, ...], float]]:
        """Sets of covariates that stand in for each other, and the probability that one is in."""
        table = tables.subset_table(self._result, self._result.interchangeable)
        return list(table.itertuples(index=False, name=None))

    @property
    def interactions_and_rhythms(self) -> list[str]:
        return further_lines(self._result)

    # Where along the curves. A fit that cannot locate effects shows instead where its pointwise
    # bands exclude zero. That is second best, since a band gives no probability for a stretch.

    @property
    def is_located(self) -> bool:
        return self._result.can_locate

    @cached_property
    def located_effects(self) -> list[effects.LocatedEffect]:
        return effects.located_effects(self._result, PROB) if self.is_located else []

    @property
    def largest_effects_first(self) -> list[effects.LocatedEffect]:
        """`located_effects`, by their curves' shares of the variance."""
        shares, index = self._result.variance_share, self._result.design.index
        return sorted(self.located_effects, key=lambda effect: -shares[index[effect.covariate]])

    @property
    def curve_remarks(self) -> list[str]:
        return effects.curve_remarks(self._result, self.located_effects) if self.is_located else []

    @cached_property
    def band_regions(self) -> dict[str, list[tuple[str, str]]]:
        """For each curve, the sign and the place of each run of points whose band excludes zero.

        Empty if the fit is located, or has an effect for each class.
        """
        regions: dict[str, list[tuple[str, str]]] = {}
        if not self.is_located and not self._result.family.predictors:
            for row in self.place_table.itertuples():
                place = stretch(row.start, row.end, self._result.design.source(row.covariate).unit)
                regions.setdefault(row.covariate, []).append((row.effect, place))
        return regions

    @property
    def place_title(self) -> str:
        """The heading of `place_table` and `place_lines`."""
        if self.is_located:
            return f"Where: stretches that hold an effect with a probability of {PROB:.0%} or more"
        of = "" if self._result.bend is None else " of the average slope"
        return f"Where the pointwise {PROB:.0%} band{of} excludes zero"

    @property
    def place_table(self) -> pd.DataFrame:
        if self.is_located:
            return effects.stretch_table(self._result, PROB)
        return for_each_class(bands.regions)(self._result, PROB, "pointwise")

    @property
    def place_lines(self) -> list[str]:
        if self.is_located:
            return effects.effect_lines(self._result, self.located_effects, PROB)
        if by_class := self._result.by_class:
            return [
                f"For {label}, {line}"
                for label, one_class in by_class.items()
                for line in Findings(one_class).place_lines
            ]
        return [
            f"{name}: " + "; ".join(f"{sign} at {place}" for sign, place in regions)
            for name, regions in self.band_regions.items()
        ]

    # How large the effects are

    @property
    def worked_examples(self) -> list[str]:
        """A sentence on the size of each of the selected effects that explain most."""
        result = self._result
        ranked = np.argsort(-result.variance_share, kind="stable")
        selected = [
            result.design.modelled[j] for j in ranked if result.posterior.inclusion[j] > 0.5
        ]
        selected = [source for source in selected if source.name != result.settings["treatment"]]
        sentences = (sentence(result, source) for source in selected[:_MOST_EXAMPLES])
        return list(filter(None, sentences))

    @property
    def possible_effects(self) -> list[str]:
        """The same for unselected scalars and factors whose sign, if they matter, is clear."""
        result = self._result
        unselected = self.covariates[self.covariates["inclusion_probability"] <= 0.5]
        plain = unselected.index[unselected["kind"].isin(["scalar", "factor"])][:_MOST_POSSIBLE]
        sources = map(result.design.source, plain)
        clear = (source for source in sources if absence.has_clear_sign(result, source, PROB))
        return list(filter(None, (sentence(result, source) for source in clear)))

    # How well it predicts

    @property
    def is_validated(self) -> bool:
        return self._result.later.validation is not None

    @property
    def error_on_new_samples(self) -> str:
        """The cross-validated error; or that it is not known, and why."""
        return accuracy.verdict(self._result)

    @property
    def validation_procedure(self) -> str:
        return accuracy.procedure(self._result) if self.is_validated else ""

    @property
    def flexible_gain(self) -> str:
        return accuracy.flexible_gain(self._result)

    @property
    def in_sample_fit(self) -> str:
        return accuracy.in_sample(self._result)

    # What the fit allowed for

    @cached_property
    def allowed_for(self) -> list[str]:
        """What the fit found in the rows or the noise unasked, and has dealt with."""
        return allowances(self._result)

    # What to doubt

    @property
    def prior_dependence(self) -> list[str]:
        """The selections that another prior would change.

        That takes further fits, so it is looked into only once cross-validation has been asked for.
        """
        result = self._result
        found = robustness.other_priors(result) if self.is_validated else result.later.other_priors
        return doubts.prior_lines(result, found) if found else []

    @cached_property
    def checks(self) -> dict[str, Check]:
        return dict(self._result.checks)

    @property
    def failed_checks(self) -> dict[str, Check]:
        return {name: check for name, check in self.checks.items() if not check.passed}

    @property
    def harmless_oddities(self) -> list[str]:
        """What the checks found worth correcting, though it does not change the answer."""
        return [check.found for check in self.checks.values() if check.passed and check.remedy]

    @property
    def warnings(self) -> list[str]:
        """The fit's warnings, including one for each failed check, but not `allowed_for`."""
        return [each for each in self._result.warnings if each not in self.allowed_for]

    @property
    def other_warnings(self) -> list[str]:
        """The warnings that `failed_checks` do not repeat, for a view that shows both."""
        return one_of_each_kind(n for n in self._result.notes if n not in self.allowed_for)


def by_probability(probabilities: pd.Series) -> pd.Index:
    """The names, most probable first. Those that tie to three decimals keep their order."""
    return probabilities.round(3).sort_values(ascending=False, kind="stable").index
