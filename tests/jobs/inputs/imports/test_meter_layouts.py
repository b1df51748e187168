"""One known load, written in random layouts across both changes of the clock."""

import random
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from aggregator.errors import InputError
from db.books.meter import read_meter_rows
from tests.support.inputs import ALWAYS

CLOCK = ZoneInfo("Europe/Amsterdam")
DAYS = (
    date(2025, 3, 29),
    date(2025, 3, 30),
    date(2025, 10, 25),
    date(2025, 10, 26),
    date(2025, 6, 17),
)
# Titles for a start, an end, either, a date, a figure, and the two directions. Welsh is not known.
LANGUAGES = [
    ("From", "Until", "Read at", "Date", "Value", "Consumption", "Feed-in"),
    ("Zeit von", "Zeit bis", "Zeitpunkt", "Datum", "Wert", "Bezug", "Einspeisung"),
    ("Début", "Fin", "Horodate", "Jour", "Valeur", "Soutirage", "Injection"),
    ("Od", "Do", "Czas", "Dzień", "Wartość", "pobór", "oddanie"),
    ("Dechrau", "Diwedd", "Amser", "Dyddiad", "Gwerth", "Mewn", "Allan"),
]
TIMES = "start", "end", "either start", "either end", "both", "range", "numbered", "wide"
UNITS = {"kWh": 1, "Wh": 1000, "kW": 1, "W": 1000}


class Download:
    """`load` has the net kWh by start. `answers` are the options that its owner could give."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        pick = self.random.choice
        self.words, self.times, self.unit = pick(LANGUAGES), pick(TIMES), pick([*UNITS])
        self.minutes = 60 if self.times == "numbered" else pick([15, 30, 60])
        self.step = timedelta(minutes=self.minutes)
        self.spelling = pick(["offset", "utc", "local", "split", "start's clock"])
        self.parts, self.as_rows = pick(["net", "directions", "phases"]), pick([True, False])
        self.unit_in = pick(["title", "column", "above", "nowhere"])
        day = DAYS[-1] if self.times == "wide" else pick(DAYS)
        first, last = (
            datetime.combine(day + timedelta(n), time(), CLOCK).astimezone(UTC) for n in (0, 2)
        )
        self.starts = [first + n * self.step for n in range((last - first) // self.step)]
        if self.times not in ("numbered", "wide") and pick([True, False, False]):
            self.starts = self.starts[pick(range(4)) : -pick(range(1, 9))]
        self.load, self.answers = {}, {"energy_unit": self.unit.lower()}

    def text(self):
        names = {
            "net": [self.words[4]],
            "directions": self.words[5:],
            "phases": ["L1", "L2", "L3"],
        }[self.parts]
        figures = {start: self._figures(start) for start in self.starts}
        as_rows = len(names) > 1 and (self.as_rows or self.times == "wide")
        unit = f" ({self.unit})" * (self.unit_in == "title")
        titles = ["Typ", self.words[4] + unit] if as_rows else [name + unit for name in names]
        rows = [
            (start, cells)
            for start, each in figures.items()
            for cells in (map(list, zip(names, each, strict=True)) if as_rows else [each])
        ]
        if as_rows and self.random.random() < 0.5:
            rows.sort(key=lambda row: row[1][0])
        if self.times != "wide" and self.random.random() < 0.3:
            rows.reverse()
        lines = self._wide(rows, as_rows) if self.times == "wide" else self._long(titles, rows)
        if self.unit_in == "column":
            lines = [["Unit" if n == 0 else self.unit, *cells] for n, cells in enumerate(lines)]
        above = [["Meter", "871687120061402458"], []] + [["Unit", self.unit], []] * (
            self.unit_in == "above"
        )
        below = [["Total", *[""] * (len(lines[0]) - 2), "999"]] * (self.times != "wide")
        text = "\n".join(map(";".join, above + lines + below * self.random.choice([0, 1]))) + "\n"
        return text.replace("~", self.random.choice(".,"))

    def _figures(self, start):
        kwh = [self.random.randrange(40) / 8 for _ in range(3)]
        kwh = kwh[: {"net": 1, "directions": 2, "phases": 3}[self.parts]]
        self.load[start.timestamp()] = kwh[0] - kwh[1] if self.parts == "directions" else sum(kwh)
        factor = UNITS[self.unit] * (1 if self.unit.endswith("h") else 60 / self.minutes)
        return [f"{each * factor:.4f}".replace(".", "~") for each in kwh]

    def _long(self, titles, rows):
        start, end, either, day = self.words[:4]
        named = {"start": [start], "end": [end], "both": [start, end]}.get(self.times, [either])
        if self.times == "numbered" or (self.spelling == "split" and self.times != "range"):
            named = [day, *named]
        if self.times in ("start", "end", "either start", "either end", "numbered"):
            side = "start_utc" if self.times.endswith("start") else "end_utc"
            self.answers["columns"] = {side: named[-1]}
        return [named + titles, *(self._times(start) + cells for start, cells in rows)]

    def _wide(self, rows, as_rows):
        days = {}
        for start, cells in rows:
            days.setdefault((f"{start.astimezone(CLOCK):%d.%m.%Y}", *cells[:-1]), []).append(
                cells[-1]
            )
        edges = [
            f"{start.astimezone(CLOCK):%H:%M}" for start in self.starts[: 1440 // self.minutes + 1]
        ]
        titles = [self.words[3], *["Typ"] * as_rows, *map("{}-{}".format, edges, edges[1:])]
        return [titles, *([*key, *cells] for key, cells in days.items())]

    def _times(self, start):
        local = start.astimezone(CLOCK)
        if self.times == "numbered":
            midnight = datetime.combine(local, time(), CLOCK).astimezone(UTC)
            return [f"{local:%d/%m/%Y}", str((start - midnight) // self.step + 1)]
        end = (
            local + self.step
            if self.spelling == "start's clock"
            else (start + self.step).astimezone(CLOCK)
        )
        if self.times == "range":
            return [f"{local:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"]
        moments = [local, end] if self.times == "both" else [end if "end" in self.times else local]
        match self.spelling:
            case "offset":
                return [moment.isoformat() for moment in moments]
            case "utc":
                return [f"{moment.astimezone(UTC):%Y-%m-%dT%H:%MZ}" for moment in moments]
            case "split":
                return [f"{moments[0]:%d.%m.%Y}", *(f"{moment:%H:%M}" for moment in moments)]
        return [f"{moment:%d.%m.%Y %H:%M}" for moment in moments]


def read_back(desk, download):
    """The load and the number of questions, each of which is answered by the flag that it names."""
    text, options = download.text(), {}
    while True:
        try:
            result = desk.load("meter", text, **options)
            break
        except InputError as error:
            asked = [
                key for key in download.answers if key not in options and flag(key) in str(error)
            ]
            if not asked:
                return str(error), len(options)
            options[asked[0]] = download.answers[asked[0]]
    assert result.rejected == 0, result.describe()
    with desk.database.writing() as session:
        rows, _ = read_meter_rows(session, *ALWAYS)
        session.connection().exec_driver_sql("DELETE FROM meter")
    assert set(rows.minutes) == {download.minutes}
    return dict(zip(rows.start.tolist(), rows.energy_kwh.tolist(), strict=True)), len(options)


def flag(option):
    return {"columns": "is the end of its period", "energy_unit": "Nothing names the unit"}[option]


def test_a_load_is_read_back_equal_or_refused(desk, seeds=range(80)):
    unasked = 0
    for seed in seeds:
        download = Download(seed)
        found, questions = read_back(desk, download)
        if isinstance(found, str):
            # Only directions that are named in an unknown language are beyond these answers.
            assert "--drawn" in found and download.words is LANGUAGES[-1], (seed, found)
        else:
            assert found == pytest.approx(download.load), seed
            unasked += not questions
    assert unasked > len(seeds) / 3
