"""Prepare users' names for Matplotlib.

They are shortened but kept distinct, are never read as mathematics, and get a font that has their
characters.
"""

from collections.abc import Iterable
from functools import cache
from itertools import takewhile

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# About what fits above a panel.
_LONGEST = 30


def literal(text: str, shared: int = 0) -> str:
    """Shorten a long name to its two ends, and escape it for Matplotlib.

    If its first `shared` characters are also another name's, what follows them is kept too.
    """
    if len(text) > _LONGEST:
        if 14 <= shared < len(text) - 15:
            text = f"{text[:8]}…{text[shared - 5 : shared + 9]}…{text[-6:]}"
        else:
            text = f"{text[:14]}…{text[-15:]}"
    return text.replace("$", r"\$")


def distinct(names: Iterable[str]) -> dict[str, str]:
    """Shorten each name as `literal` does, but so that no two become the same."""
    ordered = sorted(names)
    labels: dict[str, str] = {}
    for i, name in enumerate(ordered):
        neighbours = ordered[max(i - 1, 0) : i] + ordered[i + 1 : i + 2]
        label = literal(name, max((_shared(name, n) for n in neighbours), default=0))
        labels[name] = f"{label} ({i + 1})" if label in labels.values() else label
    return labels


def _shared(first: str, second: str) -> int:
    return len(list(takewhile(bool, map(str.__eq__, first, second))))


def add_missing_fonts(figure: Figure) -> None:
    """Add an installed font to any text whose characters its own font lacks.

    Matplotlib's own fonts have no Chinese or Japanese, and it looks for no other.
    """
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            missing = (c for c in text.get_text() if c > "~" and not own.get_char_index(ord(c)))
            if families := dict.fromkeys(filter(None, map(_family_with, missing))):
                text.set_fontfamily([*text.get_fontfamily(), *families])


@cache
def _family_with(character: str) -> str | None:
    for path in _installed_fonts():
        try:
            font = FT2Font(path)
            if font.get_char_index(ord(character)):
                return _registered(path, font.family_name)
        except (OSError, RuntimeError, NotImplementedError):  # Unreadable, or only bitmaps.
            continue
    return None


@cache
def _installed_fonts() -> list[str]:
    """List the system's fonts, plain ones first.

    Matplotlib's own list lacks those that were installed since it was first run.
    """
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda p: ("bold" in p.lower(), "sans" not in p.lower(), p))


@cache
def _registered(path: str, family: str) -> str:
    font_manager.fontManager.addfont(path)
    return family
