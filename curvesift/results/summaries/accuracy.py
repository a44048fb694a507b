"""How wrong a fit is on new samples and on its own rows, in words."""

from typing import NamedTuple

from curvesift.families._base import HeldOut
from curvesift.results.result import Result


class Score(NamedTuple):
    label: str
    value: str
    by_guessing: str
    meaning: str


def verdict(result: Result) -> str:
    if (validation := result.validation) is None:
        return f"The error on new samples is not known. {result.not_validated}".strip()
    family, rows = result.family, validation.rows
    guessed = family.guess(rows, validation.exposure)
    # The fit counts each sample once, and so may lose to a guess that counts every scan.
    once = HeldOut(*(values[validation.samples] for values in rows))
    key, own = next(iter(family.scores(once).items()))
    is_useless = (
        own >= family.scores(family.guess(once, validation.exposure[validation.samples]))[key]
    )
    doubt = f" By its {family.score_words[key].label}, the fit is no better than guessing."
    where = f"For a new {result.roles.group}" if result.roles.group else "On new samples"
    found = family.verdict(rows, guessed, result.roles.response)
    return f"{where}, {found}." + doubt * bool(is_useless)


def procedure(result: Result) -> str:
    """How the rows were held out."""
    assert result.validation is not None
    roles, kept = result.roles, []
    if "n_scans" in result.metrics:
        kept.append("the scans of a sample")
    if roles.group:
        kept.append(f"the rows of each {roles.group}")
    elif roles.order:
        kept.append("runs of time")
    together = f", with {' and '.join(kept)} kept together" * bool(kept)
    how = f"This is {result.validation.folds}-fold cross-validation{together}."
    return " ".join([how, *result.validation.notes])


def scores(result: Result) -> list[Score]:
    assert result.validation is not None
    family, rows = result.family, result.validation.rows
    plain = family.scores(family.guess(rows, result.validation.exposure))
    plain.pop("coverage", None)  # A guess has no interval.
    table = []
    for key, value in family.scores(rows).items():
        label, write, meaning = family.score_words[key]
        table.append(Score(label, write(value), write(plain[key]) if key in plain else "", meaning))
    return table


def flexible_gain(result: Result) -> str:
    """Empty unless flexible effects were advised and tried."""
    if (validation := result.validation) is None or validation.flexible is None:
        return ""
    key, linear = next(iter(result.family.scores(validation.rows).items()))
    bent = result.family.scores(validation.flexible)[key]
    label, write, _ = result.family.score_words[key]
    gain = f"{1 - bent / linear:.0%} lower" if 0 < bent < linear else "lower"
    return (
        f"With flexible effects, the {label} on new samples is {write(bent)} instead of "
        f"{write(linear)}: {gain if bent < linear else 'no gain'}."
    )


def in_sample(result: Result) -> str:
    """R² counts the groups' intercepts, so a fit with groups gives the covariates' own share."""
    metrics = result.metrics
    if "adjusted_r2" in metrics and not result.roles.group:
        return f"Adjusted R2: {metrics['adjusted_r2']:.4f} (in-sample)"
    apart = f", without the intercepts of {result.roles.group}" * bool(result.roles.group)
    return f"Explained variance: {metrics['explained_variance']:.4f} (in-sample{apart})"
