"""Commit the uploads of many devices together."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future

from ..ingest import store_upload
from ..store import Store
from ..wire import Item, Receipt


class Intake:
    """Uploads that arrive during a commit share the next one, so a slow disk does not limit their number."""

    def __init__(self, store: Store) -> None:
        self._store, self._turn = store, threading.Lock()
        self._waiting: deque[tuple[str, Sequence[Item], Future[Receipt | None]]] = deque()

    def take(self, token: str, items: Sequence[Item]) -> Receipt | None:
        """Store an upload and return its receipt, or None if the token is not valid."""
        outcome: Future[Receipt | None] = Future()
        self._waiting.append((token, items, outcome))
        with self._turn:
            if not outcome.done():
                self._commit_waiting()
        return outcome.result()

    def _commit_waiting(self) -> None:
        batch = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            with self._store.writing() as db:
                receipts = [store_upload(db, token, items) for token, items, _ in batch]
        except Exception as error:
            for _, _, outcome in batch:
                outcome.set_exception(error)
        else:
            for (_, _, outcome), receipt in zip(batch, receipts, strict=True):
                outcome.set_result(receipt)
