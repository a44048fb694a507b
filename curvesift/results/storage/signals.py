"""Handle Ctrl-C and SIGTERM so that they are never lost, and never interrupt writing.

`signals_held` puts a signal off until a safe moment, and is used while files are written.
`stopping_on_signals` wraps a whole command, and repeats a signal until the command has stopped.

Python raises a signal's exception in whatever code happens to run. Between two renames that would
leave half the files replaced. In a finaliser or a callback of the garbage collector, as h5py and
JAX have, Python drops the exception and carries on.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_REPEAT_SECONDS = 0.1
# The signals that have come within `stopping_on_signals`.
_received: list[int] = []


class Stopped(KeyboardInterrupt):
    """The command was told to stop by `signal`."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """For a command: after either signal the block replaces no file, and ends with `Stopped`."""
    ended, report_dropped = threading.Event(), sys.unraisablehook

    def stop(number: int, _: object) -> None:
        _received.append(number)
        is_unwinding = isinstance(sys.exception(), Stopped)
        if not is_unwinding and not ended.is_set():
            raise Stopped(number)

    def repeat_until_ended() -> None:
        while not ended.wait(_REPEAT_SECONDS):
            if _received:
                signal.raise_signal(_received[0])

    def report_unless_stop(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, Stopped):
            report_dropped(dropped)

    repeater = threading.Thread(target=repeat_until_ended, daemon=True)
    repeater.start()
    sys.unraisablehook = report_unless_stop
    try:
        with _handled_by(stop):
            try:
                yield
            finally:
                ended.set()
                repeater.join()
        _stop_if_received()
    except Exception:
        # An interrupted import, for one, may turn the stop into an error of its own.
        _stop_if_received()
        raise
    finally:
        sys.unraisablehook = report_dropped
        _received.clear()


@contextmanager
def signals_held() -> Iterator[Callable[[], None]]:
    """Put off both signals. Gives a function to call wherever it is safe to act on them."""
    due: list[int] = []

    def stop_if_asked() -> None:
        _stop_if_received()
        while due:
            handler = usual_handlers[due[0]]
            if not callable(handler):
                # By default the process ends at once: unwind first, and let it end below.
                raise SystemExit(128 + due[0])
            handler(due.pop(0), None)

    try:
        with _handled_by(lambda number, _: due.append(number)) as usual_handlers:
            yield stop_if_asked
    finally:
        if due:
            signal.raise_signal(due[0])


def _stop_if_received() -> None:
    if _received:
        raise Stopped(_received[0])


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[dict[int, Any]]:
    """Handle both signals by `handler` within the block, and yield the usual handlers.

    A signal that was being ignored stays ignored.
    """
    displaced: dict[int, Any] = {}
    try:
        # Handlers run in the main thread only, so no other is interrupted by one.
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    displaced[number] = signal.signal(number, handler)
        yield displaced
    finally:
        for each, usual in displaced.items():
            signal.signal(each, usual)
