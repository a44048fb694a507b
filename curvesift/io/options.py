"""What the caller says about the files."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from curvesift.data.circles import Cut
from curvesift.data.missing import NO_CODES, Codes
from curvesift.errors import InputError, listing
from curvesift.io.tables.hints import fold

KINDS = ("number", "factor", "label", "date", "clock", "angle")


def types_of(given: object) -> dict[str, str]:
    """Check the option `types=`, and return it with its names as `fold` spells them."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"types takes names and kinds, as in {{'arm': 'factor'}}, not {given!r}.")
    for name, kind in (given or {}).items():
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"The type of {name!r} must be one of {listing(KINDS)}, not {kind!r}.")
    return {fold(str(name)): kind for name, kind in (given or {}).items()}


@dataclass(frozen=True)
class Options:
    """The options of `read`, which documents them, and what the command line knows besides.

    Attributes:
        labels: Columns that are known to name rows.
        responses: Columns that are known to have one value for each sample.
        fitted: For rows to predict, the names of the fit's curves.
        fitted_types, has_surfaces: The kinds of the fit's columns; whether it has surfaces.
        grids_of_columns: The grids of tables with a column for each sample, here or in the fit.
        cuts: Where each angle or clock time is cut, once that is decided. A duration has None.
        reported_encodings: The guessed encodings about which this reading has already warned.
    """

    ids: tuple[str, ...] = ()
    argument: str | None = None
    scalars: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    align: str = "auto"
    missing: Codes = NO_CODES
    window: str | None = None
    fitted: tuple[str, ...] | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    fitted_types: Mapping[str, str] = field(default_factory=dict)
    has_surfaces: bool = False
    labels: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    grids_of_columns: set[str] = field(default_factory=set)
    cuts: dict[str, Cut | None] = field(default_factory=dict)
    reported_encodings: set[str] = field(default_factory=set)

    @property
    def aligns_starts(self) -> bool:
        """Whether each sample's time counts from its own first line."""
        return self.align in ("start", "cycle")

    @property
    def counts_elapsed_time(self) -> bool:
        """Whether the time between two lines matters more than what their clocks showed."""
        return self.aligns_starts or self.align == "calendar"

    @property
    def id(self) -> str | None:
        """The id, where it is one column."""
        return self.ids[0] if len(self.ids) == 1 else None

    def kind_of(self, name: str) -> str | None:
        """Return the kind that `types=` gives the column, or else the one it had in the fit."""
        if not (self.types or self.fitted_types):
            return None
        return self.types.get(fold(name)) or self.fitted_types.get(fold(name))

    def keeps_as_scalar(self, name: str) -> bool:
        """Return whether `scalars=` names the column."""
        return bool(self.scalars) and fold(name) in map(fold, self.scalars)

    def is_response(self, name: str) -> bool:
        return fold(name) in map(fold, self.responses)
