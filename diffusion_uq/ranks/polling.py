"""Wait by sleeping: a blocking MPI call would spin, taking a core from a rank that has work."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHORTEST_PAUSE = 5e-5
_LONGEST_PAUSE = 0.01


def wait_until(condition: Callable[[], object]) -> None:
    """Sleep until ``condition()`` is true, overshooting by about a tenth of the wait at most."""
    start = time.monotonic()
    while not condition():
        time.sleep(_pause(start, _SHORTEST_PAUSE, _LONGEST_PAUSE))


@contextmanager
def in_background(poll: Callable[[], object], shortest: float, longest: float) -> Iterator[None]:
    """Call ``poll`` from a thread, more often for a while after it has returned true."""
    finished = threading.Event()

    def keep_polling() -> None:
        last_activity = time.monotonic()
        while not finished.wait(_pause(last_activity, shortest, longest)):
            if poll():
                last_activity = time.monotonic()

    thread = threading.Thread(target=keep_polling, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _pause(idle_since: float, shortest: float, longest: float) -> float:
    return min(max((time.monotonic() - idle_since) / 10, shortest), longest)
