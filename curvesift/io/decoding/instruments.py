"""The binary spectra of Bruker OPUS and GRAMS SPC, read by the libraries of an optional extra."""

import io
import logging
import re
import struct
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from curvesift.data import limits
from curvesift.data.notices import note
from curvesift.io.decoding.unread import UnreadFormatError
from curvesift.io.options import Options
from curvesift.io.tables import hints
from curvesift.io.tables.table import Table, spectrum_table

_OPUS_UNITS = {"WN": "cm-1", "MI": "µm", "NM": "nm"}
# Keys of blocks that are no spectrum of the sample: interferograms, phases and their power, traces
# over time, directories and matches; and backgrounds, whose keys end in rf.
_OPUS_OTHERS = re.compile(r"^(?:ig|ph|pw|tr|gc|dir|match)|rf(?:_|$)")
_OPUS_SINGLE_CHANNEL = "sm"
_SPC_UNITS = {"XWAVEN": "cm-1", "XRAMANS": "cm-1", "XUMETR": "µm", "XNMETR": "nm", "XPPM": "ppm"}
_SPC_QUANTITIES = {
    **{"YABSRB": "a", "YLOGDR": "a", "YTRANS": "t", "YREFLEC": "r", "YKMONK": "km"},
    **{"YARB": "arbitrary units", "YIGRAM": "interferogram"},
}
# Where the header keeps the labels of the axes and the place of the log; and the flag TRANDM.
_SPC_LABELS, _SPC_LOG, _SPC_UNEVEN_TIMES = slice(218, 248), slice(248, 252), 0x08
# The second byte of an SPC file. The other versions are from before 1996, or big-endian.
_SPC_VERSION, _SPC_OTHER_VERSIONS = b"K", (b"L", b"M")
# The exponent that marks an SPC spectrum's values as floats.
_SPC_FLOATS = -128


def is_opus(start: bytes) -> bool:
    return start.startswith(b"\x0a\x0a\xfe\xfe")


def is_spc(path: Path, start: bytes) -> bool:
    is_known = start[1:2] in (_SPC_VERSION, *_SPC_OTHER_VERSIONS)
    return path.suffix.lower() == ".spc" and is_known and 0 in start


def _library(name: str, path: Path, kind: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise UnreadFormatError(
            f"{path.name} is {kind}. To read it, run: pip install 'curvesift[instruments]'."
        ) from None


def read_opus(path: Path, name: str, options: Options) -> list[Table]:
    """Read the file's final spectrum, or its single-channel one if no other was computed."""
    library = _library("brukeropus", path, "a Bruker OPUS file")
    try:
        file = library.read_opus(str(path))
    except struct.error:
        raise ValueError("it is too short for a Bruker OPUS file") from None
    # The library lists the latest block first.
    keys = [key for key in file.data_keys if not _OPUS_OTHERS.search(key)]
    if not keys:
        raise UnreadFormatError(
            f"{path.name} is a Bruker OPUS file with no single spectrum. Export one as JCAMP-DX."
        )
    block = getattr(file, min(keys, key=lambda key: key.startswith(_OPUS_SINGLE_CHANNEL)))
    if len(block.x) != len(block.y):
        raise ValueError("its spectrum is cut short")
    note(f"Of OPUS files, the latest block {block.label!r} was read.")
    code = getattr(block.params, "dxu", "")
    # The library leaves a logarithmic axis as it is stored.
    x, unit = (block.wn, "cm-1") if code == "LGW" else (block.x, _OPUS_UNITS.get(code, ""))
    return [spectrum_table(path.name, name, x, block.y, unit, block.label, options)]


def read_spc(path: Path, name: str, options: Options) -> list[Table]:
    """Return a table for each spectrum. Those of a.spc are named a_1, a_2, ... in their order."""
    data = bytearray(path.read_bytes())
    if data[1:2] != _SPC_VERSION:
        raise UnreadFormatError(
            f"{path.name} is a GRAMS SPC file of an old kind, which is not read. Save it again "
            "in the present format, or export it as CSV or JCAMP-DX."
        )
    library = _library("spc_io.low_level", path, "a GRAMS SPC file")
    if struct.unpack_from("<I", data.ljust(28), 24)[0] > len(data):
        raise ValueError("it is too short for a GRAMS SPC file")
    # The library rejects some valid logs and uneven times. Neither is needed, so both are hidden.
    data[_SPC_LOG] = bytes(4)
    data[0] &= ~_SPC_UNEVEN_TIMES
    logging.getLogger("spc_io").setLevel(logging.ERROR)
    raw = library.SpcRaw.from_bytes_io(io.BytesIO(data))
    header = raw.main_header
    limits.refuse_above(
        len(raw.subs), limits.MAX_FILES, f"spectra in {path.name}", limits.KEEP_LESS
    )
    if not header.ftflgs.TMULTI and raw.subs[0].header.subexp != _SPC_FLOATS:
        # The format scales a single spectrum by the file's exponent; the library does not.
        raw.subs[0].header.subexp = header.fexp
    # The labels for X and Y, each ended by a zero byte, overrule the codes for their types.
    labels = (data[_SPC_LABELS] * header.ftflgs.TALABS + bytes(1)).decode("latin-1").split("\0")
    unit = hints.unit_named(labels[0]) or _SPC_UNITS.get(str(header.fxtype), "")
    quantity = labels[1] or _SPC_QUANTITIES.get(str(header.fytype), f"type {header.fytype}")
    if is_several := len(raw.subs) > 1:
        note(f"{path.name} holds {len(raw.subs):,} spectra, named {name}_1 and so on.", "spectra")
    tables = []
    for number, spectrum in enumerate(raw.subs, 1):
        x = raw.xarray if spectrum.xarray is None else spectrum.xarray
        x = np.linspace(header.ffirst, header.flast, header.fnpts) if x is None else x
        own = f"{name}_{number}" if is_several else name
        tables.append(spectrum_table(path.name, own, x, spectrum.yarray, unit, quantity, options))
    return tables
