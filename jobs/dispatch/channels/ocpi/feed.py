"""Pulling the back end's sessions into the log, within bounds on time, pages and bytes."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from time import monotonic
from urllib.parse import parse_qsl, urlencode, urlsplit

from pydantic import TypeAdapter

from aggregator.errors import AggregatorError
from db.access.locks import job_lock
from jobs.common.failures import describe
from jobs.dispatch.channels.ocpi.client import Peer, Reply
from jobs.dispatch.channels.ocpi.link import connect, stored_link, update_link
from jobs.dispatch.channels.ocpi.records import read_moment
from jobs.dispatch.channels.ocpi.tracking import take_documents, tidy_up
from jobs.exports.writing import iso_time
from jobs.installation import Installation

logger = logging.getLogger(__name__)

# A back end may stamp a change some time before it shows it.
_OVERLAP = timedelta(minutes=5)
# Some stamp it with the charger's time, which after an outage is hours ago.
_LONG_OVERLAP, _LONG_OVERLAP_EVERY = timedelta(days=1), timedelta(minutes=15)
_PAGE_SIZE = _STORED_TOGETHER = 500
_STORED_WITHIN_SECONDS = 1
_MOST_PAGES, _MOST_BYTES = 1000, 200_000_000
# In multiples of `chargers.timeout_seconds`, after which no further page is asked for.
_TIMEOUTS_FOR_NEWS, _TIMEOUTS_FOR_THE_REST = 2, 1


@dataclass
class _Cursor:
    """How far one party's sessions were pulled: to `until` on its clock, but for the `rest`."""

    until: datetime | None = None
    # The URL of the page at which an earlier pull stopped.
    rest: str | None = None
    looked_back_at: datetime | None = None


_CURSORS = TypeAdapter(dict[str, _Cursor])


def pull_sessions(installation: Installation, now: datetime) -> int:
    """Store the sessions that have changed since the last pull, and count them.

    A pull that fails or reaches a bound keeps what it got. The next goes on there, after the news.
    """
    with job_lock(installation.database, "pull"):
        try:
            with connect(installation) as peer:
                return _Pull(installation, now, peer).run()
        except AggregatorError as error:
            # Its endpoints may have moved, so they are looked up again.
            update_link(installation, error=describe(error), sessions_url=None)
            raise


@dataclass
class _Crawl:
    """One walk along the pages. `url` is the next to get, and None after the last."""

    url: str | None
    began_at: datetime | None = None
    error: AggregatorError | None = None


@dataclass
class _Pull:
    installation: Installation
    now: datetime
    peer: Peer
    pulled: set[str] = field(default_factory=set)
    errors: list[AggregatorError] = field(default_factory=list)

    def run(self) -> int:
        link = stored_link(self.installation)
        cursors = _CURSORS.validate_json(link.cursors or "{}")
        # Whichever party has waited longest goes first, should the time run out.
        order = {party: position for position, party in enumerate(cursors)}
        parties = sorted(link.parties.split() or [""], key=lambda party: order.get(party, -1))
        give_up_at, is_current = self._deadline(_TIMEOUTS_FOR_NEWS), False
        tried: list[tuple[str, str | None]] = []
        for party in parties:
            if not tried or monotonic() < give_up_at:
                cursors[party] = cursors.pop(party, _Cursor(link.pulled_until))
                tried.append((party, cursors[party].rest))
                is_current |= self._pull_news(party, cursors[party], give_up_at)
        give_up_at = self._deadline(_TIMEOUTS_FOR_THE_REST)
        for party, rest in tried:
            if rest and monotonic() < give_up_at:
                cursors[party].rest = self._crawl(party, rest, give_up_at).url
        pulled = len(self.pulled)
        for party, _ in tried:
            if not self.errors and monotonic() < give_up_at:
                self._look_back(party, cursors[party], give_up_at)
        with self.installation.database.writing() as session:
            tidy_up(session, self.now)
        ends = [cursors[party].until for party, _ in tried]
        error = describe(self.errors[0]) if self.errors else None
        progress = {
            "cursors": _CURSORS.dump_json(cursors).decode(),
            "pulled_until": min(filter(None, ends), default=None),
        }
        if not is_current:
            update_link(self.installation, **progress)
            raise next(iter(self.errors), _too_many_pages())
        update_link(self.installation, **progress, pulled_at=self.now, error=error)
        if error or any(cursors[party].rest for party, _ in tried):
            logger.warning("Some sessions are left for the next pull. %s", error or "")
        return pulled

    def _pull_news(self, party: str, cursor: _Cursor, give_up_at: float) -> bool:
        """Whether the log has the party's news, or will once the next pulls have got the rest."""
        history = timedelta(days=self.installation.settings.ocpi.history_days)
        since = cursor.until - _OVERLAP if cursor.until else self.now - history
        crawl = self._crawl(party, self._first_page(since), give_up_at)
        if crawl.began_at is None or (crawl.url and cursor.rest):
            return False
        cursor.until, cursor.rest = crawl.began_at, crawl.url or cursor.rest
        return crawl.error is None

    def _look_back(self, party: str, cursor: _Cursor, give_up_at: float) -> None:
        cursor.looked_back_at = cursor.looked_back_at or self.now
        if not cursor.rest and abs(self.now - cursor.looked_back_at) >= _LONG_OVERLAP_EVERY:
            url, cursor.looked_back_at = self._first_page(self.now - _LONG_OVERLAP), self.now
            cursor.rest = self._crawl(party, url, give_up_at).url

    def _first_page(self, since: datetime) -> str:
        url = self.peer.url_of("sessions")
        return _with_query(url, date_from=iso_time(since), limit=_PAGE_SIZE)

    def _crawl(self, party: str, url: str, give_up_at: float) -> _Crawl:
        crawl, stored_at = _Crawl(url), -float("inf")
        waiting: list[object] = []
        try:
            for documents in self._pages(party, crawl, give_up_at):
                waiting += documents
                is_due = monotonic() - stored_at > _STORED_WITHIN_SECONDS
                if is_due or len(waiting) >= _STORED_TOGETHER:
                    self._store(waiting)
                    waiting, stored_at = [], monotonic()
        except AggregatorError as error:
            crawl.error = error
            self.errors.append(error)
        self._store(waiting)
        return crawl

    def _pages(self, party: str, crawl: _Crawl, give_up_at: float) -> Iterator[list[object]]:
        seen: set[str] = set()
        offset, size_bytes = _offset_in(crawl.url or ""), 0
        for _ in range(_MOST_PAGES):
            if not crawl.url:
                return
            # Behind a proxy, a back end often names itself wrongly. The token must not go there.
            home, asked = urlsplit(self.peer.url_of("sessions")), urlsplit(crawl.url)
            url = home._replace(path=asked.path, query=asked.query).geturl()
            page = self.peer.get_sessions(url, party)
            stamped_at = read_moment(page.envelope.timestamp) or self.now
            crawl.began_at = crawl.began_at or min(stamped_at, self.now)
            documents = page.envelope.data
            yield documents
            new = set(map(_identity, documents)) - seen
            seen |= new
            self.pulled |= new
            if documents and not new and offset < (_count(page, "X-Total-Count") or 0):
                crawl.url = None
                raise AggregatorError("The back end's pages of sessions lead round in a circle.")
            offset, size_bytes = offset + len(documents), size_bytes + page.size_bytes
            crawl.url = _next_url(url, page, offset) if new else None
            if monotonic() > give_up_at or size_bytes > _MOST_BYTES:
                return

    def _store(self, documents: list[object]) -> None:
        for first in range(0, len(documents), _STORED_TOGETHER):
            with self.installation.database.writing() as session:
                take_documents(session, self.now, documents[first : first + _STORED_TOGETHER])

    def _deadline(self, timeouts: int) -> float:
        return monotonic() + timeouts * self.installation.settings.chargers.timeout_seconds


def _next_url(url: str, page: Reply, offset: int) -> str | None:
    """A link is only advised. Without one the total, or else a full page, tells of more."""
    if page.following:
        return page.following.geturl()
    total = _count(page, "X-Total-Count")
    is_full = len(page.envelope.data) >= min(_count(page, "X-Limit") or _PAGE_SIZE, _PAGE_SIZE)
    return (
        _with_query(url, offset=offset) if (is_full if total is None else offset < total) else None
    )


def _count(page: Reply, header: str) -> int | None:
    with suppress(KeyError, ValueError):
        return int(page.headers[header])
    return None


def _offset_in(url: str) -> int:
    with suppress(KeyError, ValueError):
        return int(dict(parse_qsl(urlsplit(url).query))["offset"])
    return 0


def _with_query(url: str, **values: object) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise AggregatorError("The back end names an endpoint that is no URL.") from None
    return parts._replace(query=urlencode(dict(parse_qsl(parts.query)) | values)).geturl()


def _identity(document: object) -> str:
    names = "country_code", "party_id", "id", "start_date_time", "evse_uid"
    return repr([document.get(name) for name in names] if isinstance(document, dict) else document)


def _too_many_pages() -> AggregatorError:
    return AggregatorError(
        "The back end has more pages of sessions than a pull can get. If that lasts, ask its "
        "operator whether they end, or raise chargers.timeout_seconds."
    )
