"""How far the sheets of an .ods or .xlsb file reach, found without loading them.

Calamine allocates every cell up to the last filled one, and aborts the process if that fails.
"""

import struct
import zipfile
from dataclasses import dataclass
from xml.parsers import expat

from curvesift.io.decoding.sheet import refuse_emptiness

# The records of .xlsb that begin a row, and that hold a cell's value.
_ROW_RECORD, _CELL_RECORDS = 0, range(2, 12)


@dataclass
class _Extent:
    """`n_filled` counts a run of equal cells once, as it takes no more room in the file."""

    height: int = 0
    width: int = 0
    n_filled: int = 0

    def reach(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row), max(self.width, column)
        self.n_filled += 1


def _open_document(archive: zipfile.ZipFile) -> list[_Extent]:
    extents, row, column = [_Extent()], 0, 0

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            extents.append(_Extent())
            row = 0
        elif tag == "table:table-row":
            row, column = row + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                extents[-1].reach(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = begin
    with archive.open("content.xml") as stream:
        try:
            parser.ParseFile(stream)
        except expat.ExpatError as error:
            raise ValueError(error) from None
    return extents


def _number_at(data: bytes, position: int, most_bytes: int) -> tuple[int, int]:
    """Return a number of seven bits a byte, and the position after it."""
    number = 0
    for count, byte in enumerate(data[position : position + most_bytes]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, position + count + 1
    return number, position + most_bytes


def _binary_sheet(data: bytes) -> _Extent:
    extent, row, position = _Extent(), 0, 0
    while position < len(data):
        kind, position = _number_at(data, position, 2)
        size, position = _number_at(data, position, 4)
        if (kind == _ROW_RECORD or kind in _CELL_RECORDS) and position + 4 <= len(data):
            (index,) = struct.unpack_from("<I", data, position)
            if kind == _ROW_RECORD:
                row = index + 1
            else:
                extent.reach(row, index + 1)
        position += size
    return extent


def refuse_stray_cells(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse a workbook with a sheet that is nearly all empty."""
    names = archive.namelist()
    extents = _open_document(archive) if "content.xml" in names else []
    for name in names:
        if name.startswith("xl/worksheets/sheet") and name.endswith(".bin"):
            extents.append(_binary_sheet(archive.read(name)))
    for extent in extents:
        refuse_emptiness(extent.height * extent.width, extent.n_filled, source)
