"""What a program asks of a design as it runs, so that the next design can offer just that."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTED: ContextVar[set[str] | None] = ContextVar("requests", default=None)


def note(request: str) -> None:
    """ "tails", "forms", a kind of term, a transform, or a shape prior, "auto" included."""
    if (noted := _NOTED.get()) is not None:
        noted.add(request)


@contextmanager
def listening() -> Iterator[set[str]]:
    noted: set[str] = set()
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)
