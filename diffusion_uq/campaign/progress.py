"""Progress: a bar on a terminal or in a notebook, and a few plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BETWEEN_REDRAWS = 0.2
# The gaps between lines double, so that a run of any length writes only a few.
_FIRST_GAP = 3.0
_LONGEST_GAP = 3600.0


class Progress:
    """Follows a whole run, so that hundreds of short batches say no more than one long one."""

    def __init__(self, ranks: int, quiet: bool) -> None:
        self._ranks = f"{ranks:,} rank{'s' * (ranks > 1)}"
        self._quiet = quiet
        self.units = "nodes"
        """What the tasks are called."""
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._cell: Any = None
        self._in_notebook = "ipykernel" in type(sys.stderr).__module__
        self._bar: rich.progress.Progress | None = None
        self._start: float | None = None
        self._next_showing = 0.0
        self._label = ""
        self._foreseeable = True
        self._total = self._done = 0
        self._history: deque[tuple[float, int]] = deque()

    def warn(self, warning: str) -> None:
        self._print(f"warning: {warning}")

    @contextmanager
    def batch(
        self, label: str, total: int, stored: int, foreseeable: bool = True
    ) -> Iterator[None]:
        """The time left is shown only if it is ``foreseeable``: if the tasks cost alike."""
        now = time.monotonic()
        if self._start is None:
            self._start = now
            self._next_showing = now + (0 if self._on_terminal or self._in_notebook else _FIRST_GAP)
            already = f", {stored:,} already stored" if stored else ""
            self._print(f"{label}: {total:,} to solve on {self._ranks}{already}")
            if self._in_notebook and not self._quiet:
                # Here, in the main thread, it lands in the cell that runs. Any may update it.
                display = import_module("IPython.display").display
                self._cell = display({"text/plain": ""}, raw=True, display_id=True)
        self._label, self._total, self._done, self._foreseeable = label, total, 0, foreseeable
        self._history = deque([(now, 0)])
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.stop()
                self._bar = None

    def show(self, done: int, name_busy_ranks: Callable[[], str] = str) -> None:
        """Note how many of the batch are done, and say so if it is time to."""
        if self._quiet or self._start is None:
            return
        now = time.monotonic()
        if done > self._done:
            self._done = done
            self._history.append((now, done))
        if now < self._next_showing or done == self._total:
            return
        text = f"{done:,} of {self._total:,} after {duration(now - self._start)}"
        left = self._seconds_left() if done else 0.0
        if done and now - self._history[-1][0] > _FIRST_GAP + left:  # The estimate has failed.
            text += f", waiting for {busy}" if (busy := name_busy_ranks()) else ""
        elif self._history[0][1] and self._foreseeable:  # The first results include the set-up.
            text += f", about {duration(left)} left"
        if self._on_terminal or self._in_notebook:
            (self._display if self._in_notebook else self._draw)(text)
            self._next_showing = now + _SECONDS_BETWEEN_REDRAWS
        elif done:
            self._print(f"{self._label}: {text}")
            self._next_showing = now + min(now - self._start, _LONGEST_GAP)

    def finish(self, solves: int) -> None:
        if self._cell is not None:
            self._cell.update({"text/plain": ""}, raw=True)
        if self._start is not None:
            units = "" if self.units == "nodes" else f" {self.units}"
            self._print(f"{solves:,}{units} solved in {duration(time.monotonic() - self._start)}")

    def _seconds_left(self) -> float:
        """By the rate over the later half of the work so far, which leaves out the set-up."""
        while len(self._history) > 2 and (
            self._history[1][1] <= self._done // 2 or not self._history[0][1]
        ):
            self._history.popleft()
        (then, done_then), (now, done) = self._history[0], self._history[-1]
        return (self._total - done) * (now - then) / (done - done_then)

    def _display(self, text: str) -> None:
        line = f"{self._label}: {text}"
        bar = f'<progress value="{self._done}" max="{self._total}"></progress> {escape(line)}'
        self._cell.update({"text/plain": line, "text/html": bar}, raw=True)

    def _draw(self, text: str) -> None:
        if self._bar is None:
            import rich.console
            import rich.progress

            self._bar = rich.progress.Progress(
                rich.progress.TextColumn("{task.description}", markup=False),
                rich.progress.BarColumn(bar_width=24),
                rich.progress.TextColumn("{task.fields[text]}"),
                console=rich.console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(self._label, total=self._total, text=text)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self._done, text=text, refresh=True)

    def _print(self, line: str) -> None:
        if not self._quiet:
            with suppress(OSError):  # A log that cannot be written is no reason to stop solving.
                print(line, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
