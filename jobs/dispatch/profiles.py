"""Which of the profiles that a session was sent its charger obeys, as far as anyone can tell."""

from dataclasses import dataclass
from itertools import takewhile

from aggregator.dispatch.profiles import Profile
from aggregator.moved import keep_old_names
from db.steering.states import ProfileRecord
from db.tables.steering import Answer

_UNCERTAIN = (Answer.UNANSWERED, Answer.FAILED)
_MAY_HOLD = (Answer.ACCEPTED, *_UNCERTAIN)
# The first wait after each answer, and the longest. It doubles with every refusal in a row.
_BACK_OFF_MINUTES: dict[str, tuple[int, int]] = {
    Answer.UNANSWERED: (1, 4),
    Answer.FAILED: (1, 4),
    Answer.REJECTED: (1, 60),
    Answer.UNKNOWN_SESSION: (1, 60),
    Answer.TOO_OFTEN: (5, 30),
    Answer.NOT_SUPPORTED: (60, 60),
}
_REJECTIONS_TO_BE_NAMED = 3


@dataclass(frozen=True)
class ProfilesInForce:
    """A charger obeys `confirmed`, or else one of `possible`, which came later with no verdict.

    `refusals` are the latest profiles that were not taken, newest first. Times are UTC seconds.
    """

    confirmed: Profile
    confirmed_id: int
    possible: list[ProfileRecord]
    refusals: list[ProfileRecord]

    @classmethod
    def of(
        cls,
        sent: list[ProfileRecord],
        default: Profile,
        known_id: int,
        shown: float,
        trusted: float,
    ) -> "ProfilesInForce":
        """A back end's yes only means that it will pass a profile on. It is confirmed by the
        charger's result, by readings if it was sent before `shown`, or by silence if its result
        was due before `trusted`. The one with `known_id` was confirmed before.
        """
        confirmed, confirmed_id = default, 0
        possible: list[ProfileRecord] = []
        for row in sent:
            verdict = _verdict(row)
            is_answered = row.result or row.result_due is None or row.result_due <= trusted
            is_shown = row.sent_at <= shown or row.id == known_id
            if verdict == Answer.CANCELLED:
                confirmed, confirmed_id, possible = default, row.id, []
            elif (verdict == Answer.ACCEPTED and is_answered) or (
                verdict in _MAY_HOLD and is_shown
            ):
                confirmed, confirmed_id, possible = row.profile, row.id, []
            elif verdict in _MAY_HOLD:
                possible.append(row)

        def is_refusal(row: ProfileRecord) -> bool:
            return _verdict(row) != Answer.ACCEPTED and row.id != confirmed_id

        return cls(confirmed, confirmed_id, possible, list(takewhile(is_refusal, reversed(sent))))

    @property
    def likely(self) -> Profile:
        return self.possible[-1].profile if self.possible else self.confirmed

    @property
    def is_unanswered(self) -> bool:
        """Whether its last profile may or may not have arrived."""
        return bool(self.refusals) and _verdict(self.refusals[0]) in _UNCERTAIN

    @property
    def has_refused(self) -> bool:
        return bool(self.refusals) and not self.is_unanswered

    @property
    def result_due(self) -> float | None:
        """When the charger's word on its last profile is due, if that is still to come."""
        return self.possible[-1].result_due if self.possible else None

    def is_unconfirmed(self, now: float) -> bool:
        """Whether it has left any profile without a verdict for longer than one takes."""
        return any((row.result_due or 0) <= now for row in self.possible)

    @property
    def left_alone_until(self) -> float:
        if not self.refusals:
            return 0.0
        first, longest = _BACK_OFF_MINUTES.get(_verdict(self.refusals[0]), (1, 60))
        minutes = min(first << min(len(self.refusals) - 1, longest), longest)
        return self.refusals[0].sent_at + 60 * minutes

    @property
    def is_unknown(self) -> bool:
        """Whether the charger has no such session, as after a start that failed."""
        return bool(self.refusals) and _verdict(self.refusals[0]) == Answer.UNKNOWN_SESSION

    @property
    def keeps_refusing(self) -> bool:
        verdicts = [_verdict(row) for row in self.refusals]
        rejections = verdicts.count(Answer.REJECTED)
        return Answer.NOT_SUPPORTED in verdicts or rejections >= _REJECTIONS_TO_BE_NAMED


def likely_history(sent: list[ProfileRecord], default: Profile) -> Profile:
    """The limits that most likely held, from the first of these profiles on."""
    history = default
    for row in sent:
        if (verdict := _verdict(row)) in (*_MAY_HOLD, Answer.CANCELLED):
            history = history.replaced(
                int(row.sent_at), row.profile if verdict in _MAY_HOLD else default
            )
    return history


def _verdict(row: ProfileRecord) -> str:
    return row.result or row.answer


keep_old_names(__name__)
