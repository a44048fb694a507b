"""Ctrl-C and SIGTERM, held back until the work can stop cleanly.

An exception that a signal raises may land anywhere: between two renames, or in one of h5py's
finalisers, where Python drops it.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOPS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def signals_held() -> Iterator[Callable[[], None]]:
    """Gives a function to call wherever stopping is safe. It runs the handlers that are due."""
    due: list[int] = []
    handlers = {}
    # Handlers run in the main thread only, so no other is interrupted by one.
    if threading.current_thread() is threading.main_thread():
        for number in _STOPS:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                handlers[int(number)] = signal.signal(number, lambda got, _: due.append(got))

    def stop_if_asked() -> None:
        while due:
            handler = handlers[due[0]]
            if not callable(handler):
                # By default the process ends at once: unwind first, and let it end below.
                raise SystemExit(128 + due[0])
            handler(due.pop(0), None)

    try:
        yield stop_if_asked
    finally:
        for held, handler in handlers.items():
            signal.signal(held, handler)
        if due:
            signal.raise_signal(due[0])
