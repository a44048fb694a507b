"""Text files such as CSV, from bytes to a sheet of cells.

charset-normalizer finds the encoding, and CleverCSV finds the separator.
"""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from curvesift.data.notices import warn
from curvesift.errors import InputError
from curvesift.io.decoding.sheet import NoTableError, Sheet, refuse_size, sheet_from_rows
from curvesift.io.decoding.unread import UnreadFormatError
from curvesift.io.options import Options

# With more code pages to choose from, a quarter of short Western files are misread.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_be", "utf_16_le", "utf_32", "cp1252"]
# Western text has single bytes above 127 among Latin letters. Other scripts have words of them.
_OTHER_SCRIPT = re.compile(
    rb"([\x80-\xff])(?!\1)[\x80-\xff]{3}|(?:[\x81-\x90\x95\x98-\x9f][\x40-\xfc]){2}"
    rb"|(?<![A-Za-z\x80-\xff])(?:(?:[\x81-\x9f][\x40-\x7e\x80-\xfc])+|[\xa1-\xfe]{2})"
    rb"(?<!\x96\x96|\x97\x97|\x85\x85)(?![A-Za-z\x80-\xff])"
)
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19].*\0|\0.*[\x01-\x08]", re.S)
# A comment, but not an id such as #12; or a setting such as "Gain: 5", but not a time.
_NOTE = re.compile(r"#(?!\w*\d)|[^\t;|,]*[:=](?!\d)")
_DIGITS, _LETTERS = re.compile(r"\d+"), re.compile(r"[^\W\d_]+")
_QUOTED_OR_ARRAY = re.compile(r'"[^"]*"|\[[^\[\]]*\]')
_SPACED_NUMBERS = re.compile(r"-?0(,0)?([eE][+-]?0)?( -?0(,0)?([eE][+-]?0)?)*")
# The table is looked for in so many lines, and so many of its characters show the separator.
_LINES_SEARCHED, _SAMPLE_SIZE = 1000, 2000


def read_delimited(data: bytes, source: str, name: str, options: Options) -> Sheet:
    """Return the cells in the bytes of a text file."""
    encoding = options.encoding or _encoding_of(data, source, options.reported_encodings)
    refuse_size(data.count(b"\n"), 1, source)
    # One cell may hold a whole spectrum.
    usual_limit = csv.field_size_limit(max(min(len(data), 2**31 - 1), csv.field_size_limit()))
    try:
        separator = _separator_of(_lines(data, encoding), source)
        sheet = sheet_from_rows(_rows(_lines(data, encoding), separator, source), source, name)
    except UnicodeError:
        raise InputError(
            f"{source} is not valid {encoding}. Pass its encoding= or save it as UTF-8."
        ) from None
    except LookupError:
        raise InputError(f"There is no text encoding named {encoding!r}. Try 'cp1252'.") from None
    finally:
        csv.field_size_limit(usual_limit)
    return replace(sheet, separator=separator)


def _encoding_of(data: bytes, source: str, reported: set[str]) -> str:
    """Return the likeliest encoding. One that is not Unicode is a guess, and gets one warning."""
    from charset_normalizer import from_bytes

    # The library ranks encodings by how much the text is like prose, which a table is not. So its
    # threshold is lifted, and a Unicode reading that has lines is preferred to any other.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=10, preemptive_behaviour=False)
    best = min(
        matches,
        key=lambda match: (not re.search(r"[\r\n]", str(match)), match.encoding == "cp1252"),
        default=None,
    )
    is_text = not _BINARY.search(data[:200].decode("latin-1")) and b"\0" not in data[:200]
    is_unicode = best is not None and best.encoding != "cp1252" and re.search(r"[\r\n]", str(best))
    if is_text and not is_unicode and not data.isascii() and (word := _OTHER_SCRIPT.search(data)):
        line = data.count(b"\n", 0, word.start()) + 1
        raise UnreadFormatError(
            f"{source}, row {line} is neither Unicode nor Western text. Save the file as UTF-8, or "
            "pass encoding= with its code page: cp932 (Japanese), gbk (Chinese), cp949 (Korean), "
            "cp1251 (Cyrillic) or cp1252 (Western)."
        )
    if best is None or _BINARY.search(str(best)[:200]):
        raise UnreadFormatError(
            f"{source} is not a CSV, workbook, Parquet, netCDF, MATLAB, JCAMP-DX, OPUS or SPC "
            "file. Export it as CSV, or pass encoding= if it is text."
        )
    if not best.encoding.startswith("utf") and best.encoding not in reported:
        reported.add(best.encoding)
        example = next((w for w in re.split(r"[\s;,]", str(best)) if not w.isascii()), "")
        warn(
            f"{source} is not UTF-8 and was read as {best.encoding}. "
            f"If {example[:40]!r} looks wrong, pass encoding= or save the file as UTF-8."
        )
    return best.encoding


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    for line in io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline=None):
        # Byte-order marks recur in files pasted together; old exports leave Ctrl-Z and NUL.
        line = unicodedata.normalize("NFC", line)
        yield line.replace("\ufeff", "").replace("\u200b", "").replace("\x1a", "").replace("\0", "")


def _separator_of(lines: Iterator[str], source: str) -> str:
    """Return the separator that a line `sep=` declares, or else the one in the table's lines."""
    first = list(itertools.islice(filter(str.strip, lines), _LINES_SEARCHED))
    if not first:
        raise NoTableError(f"{source} is empty.")
    if declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', first[0], re.I):
        return declared[1]
    table = _table_lines(first)
    refuse_size(1, max(map(table[-1].count, "\t;|,")), source)
    step = 1 + min(sum(map(len, table)) // _SAMPLE_SIZE, len(table) // 4)
    return _detect_separator(tuple(map(_outline, table[::step])))


def _outline(line: str) -> str:
    """Return the line without padding, quoted text or the particular digits of its numbers."""
    line = re.sub(" +", " ", _QUOTED_OR_ARRAY.sub("x", _DIGITS.sub("0", line)))
    # CleverCSV's search for URLs takes very long on long words, so they are cut short.
    line = re.sub(r"([^\t;|, ]{20})[^\t;|, ]+", r"\1", line)
    return re.sub(r" ?([\t;|,]) ?", r"\1", line).strip(" \n")


@lru_cache(maxsize=1)  # The files of a folder mostly have the same outline.
def _detect_separator(lines: tuple[str, ...]) -> str:
    from clevercsv import Detector

    # CleverCSV takes decimal commas for separators. So commas are ruled out where the lines have
    # another separator, or are numbers that are set apart by spaces or stand alone.
    rows, candidates = lines[len(lines) // 2 :], "\t;|, "
    if any(all(sign in line for line in rows) for sign in "\t;|"):
        candidates = "\t;|"
    elif all(map(_SPACED_NUMBERS.fullmatch, rows)) and (" " in rows[-1] or "," not in lines[0]):
        candidates = "; "
    dialect = Detector().detect("\n".join(lines), list(candidates), method="consistency")
    # A single column has no separator. Its commas, if it has any, must not split it.
    return (dialect and dialect.delimiter) or ("," if "," in candidates else ";")


def _table_lines(sample: list[str]) -> list[str]:
    """Return the longest run of lines that are mostly digits, and the line above it.

    Notes have separators of their own, and may outnumber the table's lines. If no such run is
    large, the table is mostly text, and all lines that are not notes are returned.
    """
    plain = [line for line in sample if not _NOTE.match(line)]
    sample = plain if len(plain) > 1 else sample
    runs, start = [], 0
    for is_numeric, lines in itertools.groupby(sample, _is_mostly_digits):
        sizes = list(map(len, lines))
        runs.append((sum(sizes) * is_numeric, start, start + len(sizes)))
        start += len(sizes)
    size, start, stop = max(runs)
    return sample[max(start - 1, 0) : stop] if 4 * size > sum(map(len, sample)) else sample


def _is_mostly_digits(line: str) -> bool:
    start = line[:1000]
    return len(_DIGITS.sub("", start)) < len(_LETTERS.sub("", start))


def _rows(lines: Iterator[str], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row, with the number of the line on which it begins."""
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    for row in reader:
        # A cell that has swallowed whole rows began with a stray quote.
        if reader.line_num > number and any(
            cell.count(separator) >= max(len(row), 2) and cell.count("\n") > 1 for cell in row
        ):
            raise InputError(
                f"{source}, row {number} opens a quote that is never closed. Close it."
            )
        if not (number == 1 and row and row[0].lower().startswith("sep=")):
            yield number, row
        number = reader.line_num + 1
