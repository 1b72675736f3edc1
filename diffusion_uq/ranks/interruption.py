"""Break into a long computation, but never into bookkeeping."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class Interrupted(BaseException):
    """Unwinds a rank that must stop. Like KeyboardInterrupt, it passes ``except Exception``."""


class Interruption:
    """A stop in two stages: first ``requested``, for code that checks; then forced."""

    def __init__(self) -> None:
        self.requested = False
        self._forced = False
        self._allowed = False
        self._raised = self._was_ignored = False
        self._thread_with_handlers: int | None = None

    def check(self) -> None:
        if self.requested:
            raise Interrupted

    def force(self) -> None:
        """From another thread, raise Interrupted in the main one as soon as that is allowed."""
        if not self._forced:
            self._forced = True
            if self._thread_with_handlers is None:
                return
            # Only a real signal also ends a sleep, or the wait for a subprocess.
            if hasattr(signal, "pthread_kill"):
                signal.pthread_kill(self._thread_with_handlers, signal.SIGINT)
            else:  # Windows, where any thread's SIGINT wakes the main one.
                signal.raise_signal(signal.SIGINT)

    @contextmanager
    def allowed(self, allowed: bool = True) -> Iterator[None]:
        """Open a block to a forced stop, or with False shield a part of such a block."""
        before, self._allowed = self._allowed, allowed
        try:
            if self._forced:
                raise Interrupted
            yield
        finally:
            self._allowed = before
        # Either the block swallowed the exception, and what it made cannot be trusted; or the
        # stop came while it was shielded.
        if self._raised or (self._forced and before):
            raise Interrupted

    @contextmanager
    def handling_signals(self, notify: Callable[[signal.Signals], None]) -> Iterator[None]:
        """Pass SIGINT and SIGTERM to ``notify``. Python lets only the main thread do so."""
        process = os.getpid()

        def handle(number: int, _: FrameType | None) -> None:
            if os.getpid() != process:  # Forked by a model, whose pool expects SIGTERM to kill.
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
            elif not self._forced:
                notify(signal.Signals(number))
            elif self._allowed and (self._was_ignored or not self._raised):
                self._raised, self._was_ignored = True, False
                raise Interrupted

        def ignored(unraisable: Any) -> None:
            """No exception leaves a callback from C, such as the compiler's. So force it again."""
            if isinstance(unraisable.exc_value, Interrupted):
                self._was_ignored, self._forced = True, False
            else:
                usual_hook(unraisable)

        previous, usual_hook = {}, sys.unraisablehook
        if threading.current_thread() is threading.main_thread():
            previous = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM)}
            self._thread_with_handlers, sys.unraisablehook = threading.get_ident(), ignored
        try:
            yield
        finally:
            if previous:
                sys.unraisablehook = usual_hook
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
