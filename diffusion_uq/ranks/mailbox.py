"""Messages between ranks, sorted by topic, for any thread to send or collect."""

from __future__ import annotations

import threading
from collections import defaultdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request


class Mailbox:
    """Sees only messages with its own tag. One lock keeps MPI calls from overlapping."""

    def __init__(self, communicator: Intracomm | None, tag: int) -> None:
        self._communicator = communicator
        self._tag = tag
        self._lock = threading.Lock()
        self._received: defaultdict[str, list[Any]] = defaultdict(list)
        self._sending: list[Request] = []

    def send(self, rank: int, topic: str, content: object) -> None:
        """Start sending, without waiting for the receiver."""
        if self._communicator is None:
            raise RuntimeError("A serial run has no other rank to write to.")
        with self._lock:
            self._drop_completed_sends()
            self._sending.append(self._communicator.isend((topic, content), rank, self._tag))

    def collect(self, topic: str) -> list[Any]:
        """Take the contents of all the messages on a topic that have arrived."""
        with self._lock:
            self._receive()
            return self._received.pop(topic, [])

    def all_sent(self) -> bool:
        """Long messages move only while both ends call MPI, so poll this before a long silence."""
        with self._lock:
            self._receive()
            self._drop_completed_sends()
            return not self._sending

    def _receive(self) -> None:
        if self._communicator is None:
            return
        # A probe that finds nothing may itself have fetched a message, which the next one finds.
        probe = self._communicator.improbe
        while message := probe(tag=self._tag) or probe(tag=self._tag):
            topic, content = message.recv()
            self._received[topic].append(content)

    def _drop_completed_sends(self) -> None:
        while self._sending and self._sending[0].Test():
            del self._sending[0]
