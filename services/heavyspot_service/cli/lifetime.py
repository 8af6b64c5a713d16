"""Starting a long-running command quickly, and ending it in good order."""

import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Windows has no SIGTERM that a program could catch; its service managers send Ctrl-C or Ctrl-Break.
_STOPS = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGBREAK")]


def collect_seldom() -> None:
    """Spare the service the search for garbage, which takes a sixth of the time of its imports."""
    gc.set_threshold(200_000)


@contextmanager
def until_interrupted() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, and both as a wish to stop. A second one can't cut the clean-up."""

    def interrupt(*_: object) -> None:
        for number in before:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.getsignal(number) for number in _STOPS}
    for number in before:
        signal.signal(number, interrupt)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def wait_forever() -> None:
    """Sleep until a signal comes. Windows only delivers one between waits."""
    never = threading.Event()
    while not never.wait(1):
        pass
