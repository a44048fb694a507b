"""CSV and its relatives: the encoding, the separator and the rows."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator

from curvesift.data.notices import warn
from curvesift.errors import InputError
from curvesift.io.decoding.sheet import NoTableError, Sheet, gather, refuse_size
from curvesift.io.decoding.unread import UnreadFormatError
from curvesift.io.options import Options
from curvesift.io.tables import cells

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp932", "gbk", "cp949", "cp950", "cp874", *(f"cp125{i}" for i in range(8))]
# In order of preference: commas also stand inside the numbers of the other kinds.
_SEPARATORS = "\t;|,"
_SPACED_NUMBERS = re.compile(r" *-?\d+(,\d+)?( +-?\d+,\d+([eE][+-]?\d+)?)+\s*")
# A comment, but not an id such as #12; or a setting such as "Gain: 5", but not a time.
_NOTE = re.compile(r"#(?!\w*\d)|[^\t;|,]*[:=](?!\d)")
_DIGITS, _LETTERS = re.compile(r"\d+"), re.compile(r"[^\W\d_]+")
# Enough to tell an encoding or a separator by, and quick to search.
_SAMPLE_SIZE = 1_000_000
_SAMPLE_LINES, _LINES_SPLIT = 1000, 100


def _guess_code_page(data: bytes, source: str, reported: set[str]) -> str:
    from charset_normalizer import from_bytes

    start = re.search(rb"[\x80-\xff]", data)
    offset = data.rfind(b"\n", 0, start.start()) + 1 if start else 0
    fields = re.split(rb"[\r\n\t;,]", data[offset : offset + _SAMPLE_SIZE])[:-1] or [data[offset:]]
    sample = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
    # A few accents among Latin letters give a detector nothing to go on.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        encoding = "cp1252"
    elif best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
        encoding = best.encoding
    else:
        raise InputError(f"The encoding of {source} is unclear. Pass encoding= or save as UTF-8.")
    if encoding in reported:
        return encoding
    reported.add(encoding)
    example = sample.decode(encoding, errors="replace")[:40]
    warn(
        f"{source} is not UTF-8 and was read as {encoding}. "
        f"If {example!r} looks wrong, pass encoding= or save the file as UTF-8."
    )
    return encoding


def _detect_encoding(data: bytes, source: str, reported: set[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if 4 * head.count(0) > len(head):
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if 0 in head and re.search(rb"[\x01-\x08\x0e-\x19]", head):
        raise UnreadFormatError(
            f"{source} is not a CSV, workbook, Parquet, netCDF, MATLAB, JCAMP-DX, OPUS or SPC "
            "file. Export it as CSV."
        )
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        text = data[: error.start + _SAMPLE_SIZE].decode("utf-8", errors="replace")
        n_broken = text.count("\ufffd")
        # Other encodings seldom form valid UTF-8, so this is UTF-8 with a piece pasted in.
        if len(text) - len(text.encode("ascii", errors="ignore")) >= 3 * n_broken:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source} is UTF-8 except for a character in row {line}. Retype it, or pass "
                "encoding=."
            ) from None
        return _guess_code_page(data, source, reported)
    return "utf-8"


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    for line in io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline=None):
        # Byte-order marks recur in files pasted together; old exports leave Ctrl-Z and NUL.
        line = unicodedata.normalize("NFC", line)
        yield line.replace("\ufeff", "").replace("\u200b", "").replace("\x1a", "").replace("\0", "")


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _agreement(sample: list[str], separator: str) -> float:
    """The share of lines that the separator splits into one same number of cells."""
    try:
        widths = Counter(len(row) for row in _split(sample, separator))
    except csv.Error:
        return 0.0
    return max((n for width, n in widths.items() if width > 1), default=0) / widths.total()


def _body(sample: list[str]) -> list[str]:
    """The longest run of lines that are mostly digits, after the line above it, if it is large.

    Notes have separators of their own, and may outnumber the lines of the table.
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


def _count_numbers(sample: list[str], separator: str) -> int:
    return sum(
        cells.is_number(cell) for line in sample[-3:] for cell in line.strip().split(separator)
    )


def _detect_separator(lines: Iterator[str], source: str) -> str:
    sample, size = [], 0
    for line in itertools.islice(filter(str.strip, lines), _SAMPLE_LINES):
        refuse_size(1, max(map(line.count, _SEPARATORS)), source)
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_SIZE and len(sample) > 5:
            break
    if not sample:
        raise NoTableError(f"{source} is empty.")
    if declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', sample[0], re.I):
        return declared[1]
    if "," not in sample[0] and all(re.fullmatch(r"-?\d+(,\d+)?\s*", x) for x in sample[1:]):
        return ";"  # One column of numbers with decimal commas.
    sample = _body(sample)
    sample = sample[:: 1 + len(sample) // _LINES_SPLIT]
    if all(_SPACED_NUMBERS.fullmatch(line) for line in sample[len(sample) // 2 :]):
        return " "  # Any commas there are decimal marks.
    scores = {separator: _agreement(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    for separator in _SEPARATORS:
        # One that is on every line is the separator, however regular the commas are. The first
        # line may be a note, so there it may be lacking if it yields as many numbers.
        is_everywhere = all(separator in line for line in sample[1:]) and (
            separator in sample[0]
            or _count_numbers(sample, separator) >= _count_numbers(sample, best)
        )
        if is_everywhere and scores[separator] and scores[separator] >= 0.5 * scores[best]:
            best = separator
            break
    # Spaces beside a separator only pad its cells.
    last = re.sub(r'"[^"]*"', "_", sample[-1])
    is_padded = scores[best] >= 0.5 and (f"{best} " in last or f" {best}" in last)
    return " " if not is_padded and _agreement(sample, " ") > max(0.5, scores[best]) else best


def _rows(lines: Iterator[str], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    number = 1
    unclosed = "opens a quote that is never closed, or has a huge cell. Correct it."
    try:
        for row in _split(lines, separator):
            breaks = [cell for cell in row if "\n" in cell] if "\n" in "".join(row) else []
            if any(
                cell.count(separator) >= max(len(row), 2) and cell.count("\n") > 1
                for cell in breaks
            ):
                raise InputError(f"{source}, row {number} {unclosed}")
            if not (number == 1 and row and row[0].lower().startswith("sep=")):
                yield number, row
            number += 1 + sum(cell.count("\n") for cell in breaks)
    except csv.Error:
        raise InputError(f"{source}, row {number} {unclosed}") from None


def read_delimited(data: bytes, source: str, name: str, options: Options) -> Sheet:
    """The cells in the bytes of a text file."""
    encoding = options.encoding or _detect_encoding(data, source, options.guessed)
    refuse_size(data.count(b"\n"), 1, source)
    try:
        separator = _detect_separator(_lines(data, encoding), source)
        sheet = gather(_rows(_lines(data, encoding), separator, source), source, name)
    except UnicodeError:
        raise InputError(
            f"{source} is not valid {encoding}. Pass its encoding= or save it as UTF-8."
        ) from None
    except LookupError:
        raise InputError(f"There is no text encoding named {encoding!r}. Try 'cp1252'.") from None
    sheet.separator = separator
    return sheet
