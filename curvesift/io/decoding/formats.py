"""Telling a file's format from its first bytes, and opening it."""

import gzip
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from curvesift.data import limits
from curvesift.errors import InputError
from curvesift.io.decoding import instruments
from curvesift.io.decoding.delimited import read_delimited
from curvesift.io.decoding.frame import from_frame
from curvesift.io.decoding.jcamp import is_jcamp, read_jcamp
from curvesift.io.decoding.matlab import read_matlab
from curvesift.io.decoding.netcdf import read_netcdf
from curvesift.io.decoding.sheet import Sheet, refuse_size
from curvesift.io.decoding.unread import refuse_unread
from curvesift.io.decoding.workbook import read_workbook, refuse_expansion
from curvesift.io.options import Options
from curvesift.io.tables.table import Table

# What the libraries raise on a damaged file; XML errors are syntax errors.
_DAMAGE = (
    *(OSError, ValueError, LookupError, TypeError, EOFError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, NotImplementedError, AttributeError, struct.error),
)
Decoded = Sequence[Sheet | Table | xr.Dataset]


def _read_parquet(path: Path, options: Options) -> Table:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        refuse_size(file.metadata.num_rows, file.metadata.num_columns, path.name)
        n_cells = file.metadata.num_rows * file.metadata.num_columns
        limits.refuse_inflation(n_cells, path.stat().st_size, path.name)
        frame = file.read().to_pandas(integer_object_nulls=True)
        described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    # Parquet stores categories that are numbers as plain numbers, and only its metadata tells.
    coded = [
        column["name"] for column in described if "num_categories" in (column["metadata"] or {})
    ]
    frame = frame.astype({name: "category" for name in coded if name in frame})
    return from_frame(frame, path.name, path.stem, options)


def _gunzip(path: Path) -> bytes:
    data = bytearray()
    with gzip.open(path) as stream:
        while block := stream.read(1 << 24):
            data += block
            refuse_expansion(path.stat().st_size, len(data), path.name)
    return bytes(data)


def _stem(path: Path) -> str:
    """Return the file's name without its ending, unless that is a number, as in soil.12."""
    # macOS stores an accented letter as two characters.
    return unicodedata.normalize("NFC", path.name if path.suffix[1:].isdecimal() else path.stem)


def _open(path: Path, options: Options) -> Decoded:
    limits.refuse_above(
        path.stat().st_size, limits.MAX_FILE_BYTES, f"bytes in {path.name}", limits.KEEP_LESS
    )
    with path.open("rb") as stream:
        start = stream.read(80)
    if instruments.is_opus(start):
        return instruments.read_opus(path, _stem(path), options)
    if instruments.is_spc(path, start):
        return instruments.read_spc(path, _stem(path), options)
    refuse_unread(path, start)
    is_open_format = b"vnd.oasis.opendocument" in start or path.suffix.lower() in (".ods", ".xlsb")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(path, _stem(path), options, is_xlsx=False)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, _stem(path), options, is_xlsx=not is_open_format)
    if start.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        return [read_matlab(path, options)]
    if is_jcamp(start):
        return read_jcamp(path.read_bytes(), path.name, _stem(path), options)
    if start.startswith(b"PAR1\x15"):
        return [_read_parquet(path, options)]
    if start.startswith(b"\x89HDF"):
        return [read_netcdf(path, "h5netcdf", options)]
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return [read_netcdf(path, "scipy", options)]
    if start.startswith(b"\x1f\x8b"):
        return [read_delimited(_gunzip(path), path.name, _stem(Path(path.stem)), options)]
    return [read_delimited(path.read_bytes(), path.name, _stem(path), options)]


def decode(path: Path, options: Options) -> Decoded:
    """Return the sheets of cells in a file, or its tables or Dataset if the format has those."""
    try:
        return _open(path, options)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Close it elsewhere or get access.") from None
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path.name} is damaged or of an unknown kind ({cause}). Save it again."
        ) from error
