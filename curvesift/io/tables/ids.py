"""Matching the ids of different tables, and ids with the names of files."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator

_DATE = re.compile(r"(?<!\d)(\d{4})-(\d\d)-(\d\d)(?!\d)")
_WORD = re.compile(r"[^\s_.#-]+")
_NUMBER_AFTER_LETTER = re.compile(r"(?<=[^\W\d_])[ _-]?0*(?=\d)")
_LETTER_AFTER_NUMBER = re.compile(r"(?<=\d)[a-zA-Z]$")
# As in "nir_S01_scan_2": so many words may stand on either side of the id.
_MOST_OTHER_WORDS = 4


def loose(text: str) -> str:
    """Return the id without what spreadsheets and typists change: case, leading zeros, a final .0.

    S001, S-1 and s1 are alike, as are 2024-01-31 and 20240131, and an accented letter whether it is
    one character or, as in the names of files on macOS, two.
    """
    text = _DATE.sub(r"\1\2\3", unicodedata.normalize("NFC", text))
    numbers = [(re.fullmatch(r"0*(\d+)(?:\.0+)?", part), part) for part in text.split("_")]
    parts = (number[1] if number else part.casefold() for number, part in numbers)
    return _NUMBER_AFTER_LETTER.sub("", "_".join(parts))


def _without_words(before: int, after: int) -> Callable[[str], str]:
    def cut(name: str) -> str:
        words = list(_WORD.finditer(name))
        kept = words[before : len(words) - after] if len(words) > after else []
        return name[kept[0].start() : kept[-1].end()] if kept else name

    return cut


def _digits(names: list[str]) -> list[str]:
    """Cut each name to its one number, unless the rest matters, as the letters of A1 and B1 do."""
    found = [re.findall(r"\d+", name) for name in names]
    parts = [own[0] if len(own) == 1 else name for own, name in zip(found, names, strict=True)]
    return parts if len(set(map(loose, parts))) == len(set(names)) else names


def _cuts(names: list[str]) -> Iterator[tuple[list[str], int]]:
    """Return the names cut in each way, and by what factor that way must beat the ways before it.

    A cut within a word must find twice as many ids, as its numbers may match a mere row count.
    """
    counts = sorted(itertools.product(range(_MOST_OTHER_WORDS + 1), repeat=2), key=sum)
    by_words = {tuple(names): None}
    yield names, 1
    for pair in counts[1:]:
        parts = tuple(map(_without_words(*pair), names))
        if parts not in by_words:
            by_words[parts] = None
            yield list(parts), 1
    yield _digits(names), 1
    for parts in by_words:
        unlettered = [_LETTER_AFTER_NUMBER.sub("", part) for part in parts]
        yield unlettered, 2
        yield _digits(unlettered), 2


def ids_in_names(names: list[str], columns: dict[str, list[str]]) -> tuple[str, list[str]] | None:
    """Return the column whose values the names of files hold, and each name cut down to its id.

    Every name is cut alike, in the way that finds the most ids. Of equals, the least cut wins.
    """
    known = {column: set(map(loose, values)) for column, values in columns.items()}
    best, most = None, 0
    for parts, margin in _cuts(names) if known else ():
        keys = set(map(loose, set(parts)))
        # A few ids with very many files each are rather the numbers of the replicates.
        is_doubtful = len(keys) ** 2 < len(names)
        for column, values in known.items():
            found = len(values & keys)
            # A few names may match by chance, but not half of the files or of the table.
            enough = len(values) if is_doubtful else min(len(keys), len(values))
            if found > margin * most and 2 * found >= enough:
                best, most = (column, parts), found
        if most == len(names):
            break
    # One word that all names share, such as a batch's, is no id.
    return best if most > 1 or len(names) == 1 else None
