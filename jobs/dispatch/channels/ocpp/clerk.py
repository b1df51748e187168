"""The central system's way to the database, which never blocks its sockets."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from enum import IntEnum
from itertools import count
from time import monotonic
from typing import Any, TypeVar

from sqlalchemy.exc import OperationalError
from sqlmodel import Session

from db.access.database import Database
from jobs.dispatch.channels.ocpp.ledger import TransactionBook

Result = TypeVar("Result")
_Work = Callable[[TransactionBook], Any]

_MOST_TOGETHER = 200
# SQLite's other writers look this often whether it is free.
_LONGEST_REST_SECONDS = 0.11


class Urgency(IntEnum):
    """In a rush, a charger that waits comes first, and work that has begun before new work."""

    MESSAGE = 0
    BEGUN = 1
    NEW_ORDER = 2
    NEW_CHORE = 3


class Clerk:
    """Writes that wait at the same time share a transaction, so a rush costs less for each."""

    def __init__(self, database: Database, clock: Callable[[], datetime]) -> None:
        self._database, self.clock = database, clock
        # For how long writes are left to gather, which pays once there are many chargers.
        self.gathering_seconds = 0.0
        self._waiting = asyncio.PriorityQueue[tuple[Urgency, int, _Work, asyncio.Future[Any]]]()
        self._arrivals = count()

    async def read(self, query: Callable[[Session], Result]) -> Result:
        def ask() -> Result:
            with self._database.reading() as session:
                return query(session)

        return await asyncio.to_thread(ask)

    def write(
        self, work: Callable[[TransactionBook], Result], urgency: Urgency = Urgency.MESSAGE
    ) -> asyncio.Future[Result]:
        """The work's result once it is committed. It is done even if that is cancelled."""
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait((urgency, next(self._arrivals), work, done))
        return done

    async def run(self) -> None:
        while True:
            batch = [await self._waiting.get()]
            while len(batch) < _MOST_TOGETHER and not self._waiting.empty():
                batch.append(self._waiting.get_nowait())
            began = monotonic()
            outcomes = await asyncio.to_thread(self._commit, [work for *_, work, _ in batch])
            for (*_, done), outcome in zip(batch, outcomes, strict=True):
                if not done.cancelled():
                    is_failure = isinstance(outcome, Exception)
                    done.set_exception(outcome) if is_failure else done.set_result(outcome)
            # However busy the chargers are, the bid and the dispatch get their turn to write.
            rest_seconds = min((monotonic() - began) / 2, _LONGEST_REST_SECONDS)
            is_rush = len(batch) == _MOST_TOGETHER
            await asyncio.sleep(max(rest_seconds, 0 if is_rush else self.gathering_seconds))

    def _commit(self, works: list[_Work]) -> list[Any]:
        """Each work's result or error. One that fails does not take the others with it."""
        try:
            with self._database.writing() as session:
                ledger = TransactionBook(session, self.clock())
                results = [work(ledger) for work in works]
                ledger.close()
        except Exception as error:
            if len(works) == 1 or isinstance(error, OperationalError):
                return [error] * len(works)
            return [self._commit([work])[0] for work in works]
        return results
