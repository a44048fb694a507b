"""Formats that are not read, told apart so that the refusal can name them."""

from pathlib import Path

from curvesift.errors import InputError

_EXPORT = "Export it as CSV or JCAMP-DX."
_SAVE = "Save the table as CSV."
_ARRAYS = "Load it in Python and pass the arrays to cs.dataset."
_UNPACK = "Unpack it and name the folder."
# What it is, the remedy, its first bytes, and the endings that tell it if it is binary.
_FORMATS: list[tuple[str, str, tuple[bytes, ...], str]] = [
    ("an OMNIC file", _EXPORT, (b"Spectral Data File", b"Spectral Exte File"), ".spa .spg"),
    ("an SPC file of another kind than that of GRAMS", _EXPORT, (), ".spc"),
    ("a PerkinElmer file", _EXPORT, (b"PEPE",), ".sp"),
    ("an ASD file", _EXPORT, (), ".asd"),
    ("a Renishaw WiRE file", _EXPORT, (b"WDF1",), ".wdf"),
    ("a MATLAB 7.3 file", "Save it with save(name, '-v7').", (b"MATLAB 7.3",), ""),
    ("a netCDF file of the kind CDF-5", "Save it as netCDF-4.", (b"CDF\x05",), ""),
    ("an R data file", "Save it with write.csv.", (b"RDX2\n", b"RDX3\n"), ".rds .rda .rdata"),
    ("an SPSS file", _SAVE, (b"$FL2", b"$FL3"), ".sav"),
    ("a Stata file", _SAVE, (b"<stata_dta>",), ".dta"),
    ("a SAS file", _SAVE, (b"HEADER RECORD*",), ".sas7bdat .xpt"),
    ("an Arrow file", "Save it as Parquet.", (b"ARROW1",), ".feather .arrow"),
    ("an SQLite database", _SAVE, (b"SQLite format 3",), ""),
    ("a NumPy file", _ARRAYS, (b"\x93NUMPY",), ".npy .npz"),
    ("a Python pickle", _ARRAYS, (), ".pkl .pickle"),
    ("a PDF", _SAVE, (b"%PDF-",), ""),
    ("a picture", _SAVE, (b"\x89PNG", b"\xff\xd8\xff", b"II*\x00", b"MM\x00*"), ".bmp .gif"),
    ("a document", _SAVE, (b"{\\rtf",), ".doc .docx .odt .ppt .pptx .numbers"),
    ("an archive", _UNPACK, (b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ"), ".zip .tar .tgz .bz2 .zst"),
    ("an XML or HTML file", _SAVE, (b"<?xml", b"<!DOCTYPE", b"<!doctype", b"<html"), ""),
    ("a JSON file", _SAVE, (b'{"', b"{\n", b"{\r", b"[{", b"[\n", b"[\r", b"[["), ""),
]


class UnreadFormatError(InputError):
    """A file of a kind that is not read."""


def refuse_unread(path: Path, start: bytes) -> None:
    """Raise if the file, which begins with `start`, is of a known kind that is not read."""
    is_binary = any(byte < 9 or 13 < byte < 26 for byte in start)
    endings = {suffix.lower() for suffix in path.suffixes[-2:]} if is_binary else set()
    if path.suffix.lower() != ".gz":
        endings &= {path.suffix.lower()}
    for kind, remedy, marks, suffixes in _FORMATS:
        if start.removeprefix(b"\xef\xbb\xbf").startswith(marks) or endings & set(suffixes.split()):
            raise UnreadFormatError(f"{path.name} is {kind}, which is not read. {remedy}")
