"""What the caller says about the files."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    """The options of `read`, which documents them.

    `labels` are columns known to name rows, and `guessed` the code pages that one reading has
    already reported.
    """

    ids: tuple[str, ...] = ()
    argument: str | None = None
    scalars: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    align: str = "auto"
    labels: tuple[str, ...] = ()
    guessed: set[str] = field(default_factory=set)

    @property
    def id(self) -> str | None:
        """The id, where it is one column."""
        return self.ids[0] if len(self.ids) == 1 else None
