"""The table that `Location.cost` returns: a DataFrame that prints its ranges in full."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

_OPTIONS = ["keep", "exclude"]
_WIDTH = 100


class CostTable(pd.DataFrame):
    """pandas would hide or cut the ranges in `keep`, and put their numbers in quotes.

    A table that is derived from this one is a plain DataFrame.
    """

    def __repr__(self) -> str:
        if "keep" not in self:
            return super().__repr__()
        scores = self.drop(columns=_OPTIONS, errors="ignore")
        lines = [scores.to_string(float_format="{:.3g}".format, index_names=False), ""]
        lines.append("What to measure (the column 'keep'):")
        for label, keep in self["keep"].items():
            line = textwrap.fill(f"  {label}: {_in_words(keep)}", _WIDTH, subsequent_indent=" " * 6)
            lines.append(line.replace("\N{NO-BREAK SPACE}", " "))
        return "\n".join(lines)

    def to_string(self, *args: Any, **options: Any) -> Any:
        return self._readable().to_string(*args, **options)

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self._readable().to_html(float_format="{:.3g}".format)

    def _readable(self) -> pd.DataFrame:
        plain = pd.DataFrame(self)
        return plain.assign(keep=plain["keep"].map(_in_words)) if "keep" in plain else plain


def _in_words(keep: Mapping[str, Sequence[tuple[Any, Any]]] | None) -> str:
    if not isinstance(keep, Mapping):
        return "everything"
    return "; ".join(f"{name} {', '.join(map(_range, ranges))}" for name, ranges in keep.items())


def _range(ends: tuple[Any, Any]) -> str:
    """With spaces that do not break, so that a range stays on one line."""
    written = (
        f"{end:.10g}" if isinstance(end, float) else str(end).removesuffix(" 00:00:00")
        for end in ends
    )
    return " to ".join(dict.fromkeys(written)).replace(" ", "\N{NO-BREAK SPACE}")
