"""A session's limits over time, and which of those that were sent its charger obeys."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile

import numpy as np

from aggregator.arrays import Floats
from aggregator.dispatch.profiles import Profile
from aggregator.moved import keep_old_names
from db.steering.dispatches import sent_limits
from db.tables.steering import Answer, SentProfile

_UNCERTAIN = (Answer.UNANSWERED, Answer.FAILED)
# The first wait after each answer, and the longest. It doubles with every refusal in a row.
_BACK_OFF_MINUTES: dict[str, tuple[int, int]] = {
    Answer.UNANSWERED: (1, 4),
    Answer.FAILED: (1, 4),
    Answer.REJECTED: (1, 60),
    Answer.UNKNOWN_SESSION: (1, 60),
    Answer.CANCELLED: (1, 60),
    Answer.TOO_OFTEN: (5, 30),
    Answer.NOT_SUPPORTED: (60, 60),
}
_REJECTIONS_TO_BE_NAMED = 3


@dataclass(frozen=True)
class ProfilesInForce:
    """What the answers so far say about one session's charger.

    It obeys the last of `accepted`, or else one of `possible`, which came later and have no
    verdict. `refusals` are the latest profiles that were not taken, newest first.
    """

    accepted: list[SentProfile]
    possible: list[SentProfile]
    refusals: list[SentProfile]

    @classmethod
    def of(cls, sent: list[SentProfile], now: datetime) -> "ProfilesInForce":
        accepted: list[SentProfile] = []
        possible: list[SentProfile] = []
        for row in sent:
            is_awaited = not row.result and row.result_due is not None and now < row.result_due
            if is_awaited or _verdict(row) in _UNCERTAIN:
                possible.append(row)
            elif _verdict(row) == Answer.ACCEPTED:
                accepted.append(row)
                possible = []
            elif _verdict(row) == Answer.CANCELLED:
                accepted, possible = [], []
        refusals = takewhile(lambda row: _verdict(row) != Answer.ACCEPTED, reversed(sent))
        return cls(accepted, possible, list(refusals))

    @property
    def awaited(self) -> list[SentProfile]:
        """Those that the back end took, while the charger's result is still to come."""
        return [row for row in self.possible if row.answer == Answer.ACCEPTED]

    @property
    def is_uncertain(self) -> bool:
        return bool(self.possible) and self.possible[-1].answer != Answer.ACCEPTED

    @property
    def expected(self) -> Profile:
        taken = self.accepted + self.awaited
        return sent_limits(taken[-1]) if taken else Profile()

    def ceiling_kw(self, moments: Floats) -> Floats:
        """The most that it may be allowed, whichever profile it has."""
        confirmed = sent_limits(self.accepted[-1]) if self.accepted else Profile()
        profiles = (confirmed, *map(sent_limits, self.possible))
        return np.asarray(np.max([profile.at(moments) for profile in profiles], axis=0))

    @property
    def left_alone_until(self) -> datetime | None:
        if not self.refusals:
            return None
        last = self.refusals[0]
        first, longest = _BACK_OFF_MINUTES[_verdict(last)]
        minutes = min(first * 2 ** (len(self.refusals) - 1), longest)
        return last.sent_at + timedelta(minutes=minutes)

    @property
    def keeps_refusing(self) -> bool:
        verdicts = [_verdict(row) for row in self.refusals]
        rejections = verdicts.count(Answer.REJECTED)
        return Answer.NOT_SUPPORTED in verdicts or rejections >= _REJECTIONS_TO_BE_NAMED


def _verdict(row: SentProfile) -> str:
    return row.result or row.answer


keep_old_names(__name__)
