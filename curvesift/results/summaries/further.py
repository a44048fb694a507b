"""Interactions and rhythms, as numbers and in words.

Both are *further* terms, which a fit with flexible effects may add to the linear ones. In an
*interaction*, the effect of one covariate depends on another. In a *rhythm*, the response depends
on how strongly a curve oscillates at some frequencies, whatever their phase.
"""

from typing import NamedTuple

import numpy as np

from curvesift.results.result import Further, Result
from curvesift.results.summaries.bands import stretches
from curvesift.terms.bases import COVARIATE_KINDS
from curvesift.terms.bases.rhythm import Rhythm, frequencies_of
from curvesift.terms.source import Source


class Tone(NamedTuple):
    """A stretch of frequency in which a curve's amplitude has an effect of one sign."""

    source: Source
    start: float
    end: float
    probability: float
    effect: str

    @property
    def place(self) -> str:
        return f"{self.start:.3g} to {self.end:.3g} {frequency_unit(self.source)}"


def frequency_unit(source: Source) -> str:
    if source.labels.dtype.kind in "Mm":
        return "cycles per day"
    return f"cycles per {source.unit or 'unit of its grid'}"


def rhythm_draws(result: Result, rhythm: Further) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the bands of frequency, and draws of the effect in each band.

    The draws are (draw, band), and each is the effect of one unit of amplitude.
    """
    frequencies = frequencies_of(rhythm.term.source)
    bases = [each for each in rhythm.term.expansions if isinstance(each, Rhythm)]
    # Effects are constant within bands, so the first frequency of each stands for it.
    starts = np.unique(np.concatenate([each.starts for each in bases]))
    readout = np.hstack([each.by_frequency(starts) for each in bases])
    draws = result.posterior.draws.coefficients[..., rhythm.columns].reshape(-1, rhythm.term.size)
    # The frequencies are multiples of the first, which is therefore their spacing.
    edges = np.append(frequencies[starts], frequencies[-1] + frequencies[0]) - frequencies[0] / 2
    return edges, draws @ readout.T


def tones_of(result: Result, prob: float) -> list[Tone]:
    """Return the stretches of frequency where a rhythm's simultaneous band excludes zero.

    `prob` is both the level of that band and the least probability of a rhythm that is looked at.
    If each class has its own effects, the tones of all classes are listed.
    """
    tones = [
        tone._replace(effect=f"{tone.effect} for {label}")
        for label, view in result.by_class.items()
        for tone in tones_of(view, prob)
    ]
    if result.by_class:
        return tones
    for rhythm in result.further("rhythm", prob):
        edges, draws = rhythm_draws(result, rhythm)
        mean, sd = draws.mean(axis=0), draws.std(axis=0) + 1e-300
        reach = np.quantile((np.abs(draws - mean) / sd).max(axis=1), prob) * sd
        for first, last, sign in stretches(np.stack([mean, mean - reach, mean + reach])):
            chance = float(np.mean(sign * draws[:, first : last + 1].sum(axis=1) > 0))
            effect = "positive" if sign > 0 else "negative"
            tones.append(Tone(rhythm.term.source, edges[first], edges[last + 1], chance, effect))
    return tones


def other_terms(result: Result) -> list[Further]:
    """The covariates' probable terms of any kind that has no wording of its own."""
    kinds = (kind for kind in COVARIATE_KINDS if kind not in ("bend", "rhythm"))
    return [own for kind in kinds for own in result.further(kind, 0.5)]


def further_lines(result: Result) -> list[str]:
    """A sentence for each interaction, rhythm or other term that is more probable than not."""
    lines, tones = [], tones_of(result, 0.95)
    for own in result.further("interaction", 0.5):
        first, second = own.names
        lines.append(
            f"{first} and {second} act together ({own.probability:.2f}): the effect of each "
            "depends on the other."
        )
    for own in result.further("rhythm", 0.5):
        places = " and ".join(dict.fromkeys(t.place for t in tones if t.source is own.term.source))
        where = f", at {places}" if places else "; the data cannot say at which frequency"
        lines.append(
            f"The strength of a rhythm in {own.term.name} matters ({own.probability:.2f}){where}."
        )
    return lines + [
        f"The effect of {own.term.name} is not linear: it has a {own.term.kind} "
        f"({own.probability:.2f})."
        for own in other_terms(result)
    ]
