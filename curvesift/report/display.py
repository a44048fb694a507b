"""Text for a console of any encoding, and tables for Jupyter."""

import sys
from collections.abc import Iterable
from html import escape

import pandas as pd

# Jupyter typesets whatever stands between dollar signs, except inside these classes.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def printable(text: str) -> str:
    """Escape the characters that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def html_tables(
    heading: str,
    tables: Iterable[tuple[str, pd.DataFrame]],
    notes: Iterable[str] = (),
) -> str:
    """Titled tables between a heading and notes. All text is escaped; empty tables are skipped."""
    parts = [f"<p><strong>{escape(heading)}</strong></p>"]
    for title, table in tables:
        if len(table):
            cells = table.to_html(
                index=not isinstance(table.index, pd.RangeIndex),
                index_names=False,
                float_format="{:.3f}".format,
                justify="left",
                na_rep="",
                border=0,
            )
            parts += [f"<p>{escape(title)}</p>", cells]
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    return "\n".join([f'<div class="{_NO_MATHEMATICS}">', *parts, "</div>"])
