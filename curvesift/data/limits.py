"""Limits on size, far above real use, checked before any heavy work starts."""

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

KEEP_LESS = "Keep only the part that the analysis needs."


def refuse_above(count: int, limit: int, what: str, remedy: str) -> None:
    """Raise when `count` passes `limit`; `what` completes "There are 12 ..."."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, above the limit of {limit:,}. {remedy}")
