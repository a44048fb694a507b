"""Which of a term's offers a design holds, and the prior over their forms."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from curvesift.design.catalogue import Offer, fill_maps
from curvesift.design.forms import Forms, buckets_of
from curvesift.design.shapes import SHAPE_PRIOR, SHAPES
from curvesift.design.source import Source
from curvesift.design.terms.term import Term


@dataclass
class Menu:
    """What one term could be, and what the design now holds of it.

    Attributes:
        taken: the offers in the design. The first stands in for all that are not.
        shapes: those that the prior allows.
        chosen: the most probable offer and shape, if the data has said.
    """

    source: Source
    kind: str
    offers: list[Offer]
    shapes: Sequence[str] = SHAPES[:1]
    taken: list[Offer] = field(default_factory=list)
    chosen: tuple[Offer, str] | None = None

    def __post_init__(self) -> None:
        self.taken = self.taken or self.offers[:1]

    @property
    def best(self) -> tuple[Offer, str]:
        return self.chosen or (self.taken[0], self.shapes[0])

    def share(self, offer: Offer) -> float:
        return offer.weight / sum(each.weight for each in self.offers)

    def shape_prior(self, offer: Offer) -> np.ndarray:
        allowed = self.shapes if offer.geometry else self.shapes[:1]
        weights = np.array(
            [(name in allowed) * (SHAPE_PRIOR[name] + (len(allowed) == 1)) for name in SHAPES]
        )
        return weights / weights.sum()

    def narrowed(self) -> "Menu":
        """With its most probable form as its only one."""
        offer, shape = self.best
        return Menu(self.source, self.kind, [offer], (shape,))


def terms_of(menus: Sequence[Menu]) -> tuple[Term, ...]:
    return tuple(Term(m.source, m.kind, tuple(offer.expansion for offer in m.taken)) for m in menus)


def forms_of(menus: Sequence[Menu]) -> Forms:
    fill_maps([offer for menu in menus for offer in menu.taken], SHAPES)
    widths = tuple(tuple(offer.columns.shape[1] for offer in menu.taken) for menu in menus)
    prior = np.zeros((len(menus), max(map(len, widths)), len(SHAPES)))
    for own, menu in zip(prior, menus, strict=True):
        shares = [menu.share(offer) for offer in menu.taken]
        shares[0] = 1 - sum(shares[1:])
        own[: len(shares)] = [
            s * menu.shape_prior(o) for s, o in zip(shares, menu.taken, strict=True)
        ]
    maps = []
    for bucket in buckets_of(widths)[0]:
        offers = (menus[t].taken[i] for t, i in zip(bucket.term, bucket.place, strict=True))
        maps.append(np.array([[offer.maps[name] for name in SHAPES] for offer in offers]))
    chosen = [m.taken.index(m.best[0]) * len(SHAPES) + SHAPES.index(m.best[1]) for m in menus]
    return Forms(
        maps=tuple(maps),
        prior=prior.reshape(len(menus), -1),
        chosen=np.array(chosen),
        widths=widths,
        owner=tuple((np.cumsum([menu.kind == "linear" for menu in menus]) - 1).tolist()),
        has_choice=bool(np.count_nonzero(prior) > len(menus)),
    )
