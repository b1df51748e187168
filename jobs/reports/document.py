"""What a report says, apart from whether it is shown as a page, as mail or as plain text."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from jobs.reports.wording import one_line

# A label and a sentence.
Fact = tuple[str, str]
_PROBLEMS_IN_SUBJECT = 2


class Tone(IntEnum):
    """In order of urgency."""

    PLAIN = 0
    GOOD = 1
    CHECK = 2
    URGENT = 3


@dataclass(frozen=True)
class Action:
    """Something the operator should do or know."""

    problem: str
    remedy: str
    tone: Tone = Tone.CHECK


@dataclass(frozen=True)
class Tile:
    """A large figure, with a label above it and a note below."""

    label: str
    value: str
    note: str
    tone: Tone = Tone.PLAIN


@dataclass(frozen=True)
class Chart:
    """`description` stands in for the picture where it cannot be seen."""

    name: str
    description: str
    png: bytes


@dataclass(frozen=True)
class Row:
    """A line of a table. The note is shown under it."""

    name: str
    figures: Sequence[str]
    note: str = ""


@dataclass(frozen=True)
class Section:
    """Shown in the order of its fields.

    Text in `backticks` is a command. A comma in a column's heading is where its line breaks.
    """

    title: str
    sentences: Sequence[str] = ()
    chart: Chart | None = None
    header: Sequence[str] = ()
    rows: Sequence[Row] = ()
    facts: Sequence[Fact] = ()
    footnote: str = ""


@dataclass(frozen=True)
class Document:
    """`summary` ends the mail's subject. `notice` is shown above everything."""

    title: str
    subtitle: str
    summary: str
    actions: Sequence[Action]
    tiles: Sequence[Tile]
    sections: Sequence[Section]
    notice: str = ""

    @property
    def tone(self) -> Tone:
        return max((action.tone for action in self.actions), default=Tone.GOOD)

    @property
    def verdict(self) -> str:
        return {Tone.URGENT: "Act now", Tone.CHECK: "Please check"}.get(self.tone, "Nothing to do")

    @property
    def subject(self) -> str:
        """The verdict, the first problems and the summary."""
        problems = [action.problem for action in self.actions[:_PROBLEMS_IN_SUBJECT]]
        if others := len(self.actions) - len(problems):
            problems[-1] += f", and {others} more"
        return one_line(f"{self.verdict}: {'; '.join([*problems, self.summary])}")
