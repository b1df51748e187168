"""The central system's way to the database, which never blocks its sockets."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from time import monotonic
from typing import Any, TypeVar

from sqlalchemy.exc import OperationalError
from sqlmodel import Session

from db.access.database import Database
from jobs.dispatch.channels.ocpp.ledger import Ledger

Result = TypeVar("Result")
_Work = Callable[[Ledger], Any]

_MOST_TOGETHER = 100
# SQLite's other writers look this often whether it is free.
_LONGEST_REST_SECONDS = 0.11


class Clerk:
    """Writes that wait at the same time share a transaction, so a rush costs less for each."""

    def __init__(self, database: Database, clock: Callable[[], datetime]) -> None:
        self._database, self.clock = database, clock
        self._waiting: asyncio.Queue[tuple[_Work, asyncio.Future[Any] | None]] = asyncio.Queue()

    async def read(self, query: Callable[[Session], Result]) -> Result:
        def ask() -> Result:
            with self._database.reading() as session:
                return query(session)

        return await asyncio.to_thread(ask)

    async def write(self, work: Callable[[Ledger], Result]) -> Result:
        """Gives the work's result once it is committed."""
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait((work, done))
        return await done

    def post(self, work: Callable[[Ledger], None]) -> None:
        """Write without waiting to hear of it."""
        self._waiting.put_nowait((work, None))

    async def run(self) -> None:
        while True:
            batch = [await self._waiting.get()]
            while len(batch) < _MOST_TOGETHER and not self._waiting.empty():
                batch.append(self._waiting.get_nowait())
            began = monotonic()
            outcomes = await asyncio.to_thread(self._commit, [work for work, _ in batch])
            for (_, done), outcome in zip(batch, outcomes, strict=True):
                if done and not done.cancelled():
                    is_failure = isinstance(outcome, Exception)
                    done.set_exception(outcome) if is_failure else done.set_result(outcome)
            # However busy the chargers are, the bid and the dispatch get their turn to write.
            await asyncio.sleep(min((monotonic() - began) / 2, _LONGEST_REST_SECONDS))

    def _commit(self, works: list[_Work]) -> list[Any]:
        """Each work's result or error. One that fails does not take the others with it."""
        try:
            with self._database.writing() as session:
                ledger = Ledger(session, self.clock())
                results = [work(ledger) for work in works]
                ledger.close()
        except Exception as error:
            if len(works) == 1 or isinstance(error, OperationalError):
                return [error] * len(works)
            return [self._commit([work])[0] for work in works]
        return results
