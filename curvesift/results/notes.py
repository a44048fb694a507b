"""Say a warning once, though it holds for each of many covariates, such as a plant's sensors."""

import re
from collections.abc import Iterable

from curvesift.errors import listing

_NAME_AND_REST = re.compile(r"'([^']+)'( .*)", re.DOTALL)


def one_of_each_kind(notes: Iterable[str]) -> list[str]:
    """Join the notes that begin with a quoted name and differ in nothing else."""
    names_by_text: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        if parts := _NAME_AND_REST.fullmatch(note):
            names_by_text.setdefault(parts[2], []).append(parts[1])
        else:
            names_by_text[note] = []
    return [
        "Each of " * (len(names) > 1) + listing(names) + text
        for text, names in names_by_text.items()
    ]
