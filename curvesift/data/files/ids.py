"""Matching the ids of different tables, and ids with the names of files."""

import itertools
import re
from collections.abc import Callable, Iterator

import pandas as pd

from curvesift.data.files.assembly import Piece
from curvesift.errors import InputError

_WORD = re.compile(r"[^\s_.-]+")
# As in "nir_S01_scan_2": so many words may stand on either side of the id.
_MOST_OTHER_WORDS = 4


def ids_of(piece: Piece) -> pd.Index:
    return pd.Index(piece.data[piece.id_name].to_numpy())


def loose(text: str) -> str:
    """An id without what spreadsheets and typists change: case, leading zeros, a final .0."""
    numbers = [(re.fullmatch(r"0*(\d+)(?:\.0+)?", part), part) for part in text.split("_")]
    return "_".join(number[1] if number else part.casefold() for number, part in numbers)


def keys_of(pieces: list[Piece]) -> list[pd.Index]:
    """The ids as text, matched loosely unless that would confuse two ids of one table."""
    for piece in pieces:
        if ids_of(piece).hasnans:
            raise InputError(
                f"{piece.source} has rows with no {piece.id_name!r}, which cannot be joined. "
                "Fill in the id or remove those rows."
            )
    exact = [ids_of(piece).astype(str) for piece in pieces]
    loosened = [keys.map(loose) for keys in exact]
    safe = all(a.nunique() == b.nunique() for a, b in zip(exact, loosened, strict=True))
    return loosened if safe else exact


def _without_words(before: int, after: int) -> Callable[[str], str]:
    def cut(name: str) -> str:
        words = list(_WORD.finditer(name))
        kept = words[before : len(words) - after] if len(words) > after else []
        return name[kept[0].start() : kept[-1].end()] if kept else name

    return cut


def _digits(name: str) -> str:
    numbers = re.findall(r"\d+", name)
    return numbers[0] if len(numbers) == 1 else name


def _cuts() -> Iterator[Callable[[str], str]]:
    yield str
    counts = itertools.product(range(_MOST_OTHER_WORDS + 1), repeat=2)
    yield from (_without_words(*pair) for pair in sorted(counts, key=sum)[1:])
    yield _digits


def ids_in_names(names: list[str], columns: dict[str, list[str]]) -> tuple[str, list[str]] | None:
    """The column whose values the names of files hold, and each name cut down to its id.

    Every name is cut alike, in the way that finds the most ids. Of equals, the least cut wins.
    """
    known = {column: set(map(loose, values)) for column, values in columns.items()}
    best, most = None, 0
    for cut in _cuts() if known else ():
        parts = [cut(name) for name in names]
        keys = list(map(loose, parts))
        if cut is _digits and len(set(keys)) < len(set(names)):
            break  # The letters of A1 and B1 matter.
        for column, values in known.items():
            found = len(values.intersection(keys))
            # A few names may match by chance, but not half of the files or of the table.
            if found > most and 2 * found >= min(len(set(keys)), len(values)):
                best, most = (column, parts), found
        if most == len(names):
            break
    # One word that all names share, such as a batch's, is no id.
    return best if most > 1 or len(names) == 1 else None
