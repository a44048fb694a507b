"""Keep a progress bar moving during long steps.

A bar counts sweeps or folds, and one of those can take many seconds. So the code that shows a bar
wraps its work in `moving`, and the inner loops call `keep_moving`, which brings its clock up to
date. They need not know whose bar it is, or whether there is one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

from curvesift.threads import stop_if_abandoned

_SHOWN: ContextVar[tqdm | None] = ContextVar("shown", default=None)


@contextmanager
def moving(bar: tqdm) -> Iterator[None]:
    """Close the bar afterwards. A hidden one, such as a fold's, leaves the outer one moving."""
    # Otherwise the bar is redrawn only when its count has risen.
    bar.miniters, bar.dynamic_miniters = 0, False
    # The rate is that of the whole run: one since the last redrawing would be far too high.
    bar.smoothing = 0
    token = _SHOWN.set(_SHOWN.get() if bar.disable else bar)
    try:
        with bar:
            yield
    finally:
        _SHOWN.reset(token)


def keep_moving() -> None:
    """This is also where work in another thread ends, once the user has stopped waiting."""
    stop_if_abandoned()
    if (bar := _SHOWN.get()) is not None:
        bar.update(0)
