"""Limits on the size of the input, which lie far above real use.

Each is checked before the work or the allocation that it guards. A mistake, such as an id read as a
factor, then gives a clear error at once, and does not exhaust the machine's memory.
"""

from curvesift.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
MAX_FILES = 20_000
MAX_FOLDER_BYTES = 2_000_000_000
MAX_FILE_COLUMNS = 200_000
MAX_ROWS = 100_000_000
MAX_CELLS_IN_MEMORY = 1_000_000_000
MAX_COVARIATES = 10_000
MAX_GRID_POINTS = 200_000
MAX_CATEGORIES = 200
MAX_BASIS = 200
MAX_DENSE_COLUMNS = 5_000
MAX_NUTS_COLUMNS = 1_000

# Measurements take a byte or more each, however they are packed; this leaves room for holes.
_VALUES_PER_BYTE, _HARMLESS_VALUES = 100, 20_000_000

KEEP_LESS = "Keep only the part that the analysis needs."


def refuse_above(count: int, limit: int, what: str, remedy: str) -> None:
    """Raise when `count` passes `limit`; `what` completes "There are 12 ..."."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, above the limit of {limit:,}. {remedy}")


def refuse_inflation(n_values: int, n_bytes: int, source: str) -> None:
    """Refuse a small file that declares a huge array, of nothing but fill values or zeros."""
    limit = min(MAX_CELLS_IN_MEMORY, max(_HARMLESS_VALUES, _VALUES_PER_BYTE * n_bytes))
    refuse_above(n_values, limit, f"values in {source}", KEEP_LESS)
