"""What the caller says about the files."""

from dataclasses import dataclass, field

from curvesift.data.missing import NO_CODES, Codes
from curvesift.io.tables.hints import fold


@dataclass(frozen=True)
class Options:
    """The options of `read`, which documents them, and what the command line knows besides.

    Attributes:
        labels: Columns that are known to name rows.
        responses: Columns that are known to have one value for each sample.
        fitted: For rows to predict, the names of the fit's curves.
        numeric_grids, has_surfaces: The fit's grids that are not dates; whether it has surfaces.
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
    numeric_grids: tuple[str, ...] = ()
    has_surfaces: bool = False
    labels: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    reported_encodings: set[str] = field(default_factory=set)

    @property
    def counts_elapsed_time(self) -> bool:
        """Whether the time between two lines matters more than what their clocks showed."""
        return self.align in ("start", "cycle", "calendar")

    @property
    def id(self) -> str | None:
        """The id, where it is one column."""
        return self.ids[0] if len(self.ids) == 1 else None

    def keeps_as_scalar(self, name: str) -> bool:
        """Return whether `scalars=` names the column."""
        return fold(name) in map(fold, self.scalars)
