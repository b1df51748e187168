"""Vans and chargers that misbehave, minute by minute. They share no code with the product.

A wire sets each van's `limit` and passes on its `reading`. Times are UTC seconds.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

MINUTE, HOUR = 60, 3600
# A tapering battery slows over its last kWh, down to this share of its power.
TAPER_KWH, TRICKLE = 6.0, 0.2


def unlimited(moment):
    return math.inf


@dataclass
class Van:
    """One stay at a charger."""

    name: str
    site: str | None
    plug_in: float
    plug_out: float
    need_kwh: float
    top_kw: float = 11.0
    # Below this it does not start, and above it takes this share of what it may.
    least_kw: float = 4.14
    pace: float = 1.0
    tapers: bool = False
    # It draws nothing in that span.
    asleep: tuple = (0, 0)
    # Its charger draws whatever it is told.
    is_deaf: bool = False
    # It follows a new limit so many minutes late.
    lag_minutes: int = 0
    # Readings are so late; or they are "zero" or "missing" until the end; or one dips to zero.
    late_seconds: float = 0
    reports: str = "all"
    dips_at: float = math.inf
    # From that time its register is off by so many kWh, or if negative, counts from zero again.
    register_shift: tuple = (math.inf, 0)
    # In that span a profile gets this answer: "rejected", "unknown", "slow" (it is applied, but
    # the answer is lost), "silent" (applied, with no result) or "lost" (neither).
    trouble: tuple = (0, 0)
    answer: str = "accepted"

    limit: object = unlimited
    is_told: bool = False
    kwh: float = 0.0
    pauses: int = 0
    # The kW of each minute since it came.
    drawn: list = field(default_factory=list)
    _limits_kw: list = field(default_factory=list)
    _totals: list = field(default_factory=lambda: [0.0])

    def is_there(self, moment):
        return self.plug_in <= moment < self.plug_out

    def answer_at(self, moment):
        return self.answer if self.trouble[0] <= moment < self.trouble[1] else "accepted"

    def power_kw(self, moment, limit_kw):
        lacking_kwh = self.need_kwh - self.kwh
        if limit_kw < self.least_kw - 1e-6 or self.asleep[0] <= moment < self.asleep[1]:
            return 0.0
        share = min(1, TRICKLE + lacking_kwh / TAPER_KWH) if self.tapers else 1
        return min(self.pace * min(limit_kw, self.top_kw * share), 60 * lacking_kwh)

    def draw(self, moment):
        self._limits_kw.append(math.inf if self.is_deaf else self.limit(moment))
        limit_kw = self._limits_kw[max(0, len(self.drawn) - self.lag_minutes)]
        kw = self.power_kw(moment, limit_kw)
        self.pauses += bool(limit_kw == 0 and self.drawn and self.drawn[-1])
        self.drawn.append(kw)
        self.kwh += kw / 60
        self._totals.append(self.kwh)
        return kw

    def reading(self, moment):
        if moment >= self.plug_out:
            return self.kwh
        if self.reports != "all" or self.dips_at <= moment < self.dips_at + 15 * MINUTE:
            return None if self.reports == "missing" else 0.0
        kwh, (since, shift_kwh) = (
            self._totals[max(0, len(self.drawn) - int(self.late_seconds // MINUTE))],
            self.register_shift,
        )
        if moment < since:
            return kwh
        return kwh + max(shift_kwh, -self._totals[max(0, int(since - self.plug_in) // MINUTE)])

    @property
    def short_kwh(self):
        return max(self.need_kwh - self.kwh, 0.0)


@dataclass
class World:
    vans: list
    limits_kw: dict
    now: float
    # A newcomer is not held against its site for this long, unless it has a profile before.
    first_seconds: float = 6 * MINUTE
    # By site: the minutes over its limit with no excuse, those with one, and its highest load.
    overloads: Counter = field(default_factory=Counter)
    excused: Counter = field(default_factory=Counter)
    peak_kw: dict = field(default_factory=lambda: defaultdict(float))
    # By site and minute: the room that stood idle, and how much more each van would have taken.
    idle: dict = field(default_factory=lambda: defaultdict(list))
    # By site, a function of the time that gives the kW of all else behind its connection.
    buildings: dict = field(default_factory=dict)
    # By site and minute, the kW of the whole connection.
    connection_kw: dict = field(default_factory=lambda: defaultdict(dict))

    def quarters_kw(self, site):
        """The connection's mean power by the start of each quarter-hour."""
        means = Counter()
        for moment, kw in self.connection_kw[site].items():
            means[moment // 900 * 900] += kw / 15
        return dict(means)

    def avoidable_kwh(self, site):
        """By van: what it lacks and could have had, if idle room had gone to the worst off."""
        lacking_kwh = {van.name: van.short_kwh for van in self.vans if van.site == site}
        had_kwh = dict.fromkeys(lacking_kwh, 0.0)
        for idle_kw, wanted_kw in self.idle[site]:
            for name in sorted(wanted_kw, key=lambda name: had_kwh[name] - lacking_kwh[name]):
                kw = min(wanted_kw[name], idle_kw, 60 * (lacking_kwh[name] - had_kwh[name]))
                had_kwh[name], idle_kw = had_kwh[name] + kw / 60, idle_kw - kw
        return had_kwh

    def advance(self, until):
        while self.now + MINUTE <= until:
            sites = defaultdict(list)
            for van in self.vans:
                if van.is_there(self.now):
                    sites[van.site].append((van, van.draw(self.now)))
            for site, drawing in sites.items():
                self._judge(site, drawing, self.limits_kw.get(site, math.inf))
            for site in {*sites, *self.buildings}:
                other_kw = self.buildings[site](self.now) if site in self.buildings else 0
                self.connection_kw[site][self.now] = other_kw + sum(kw for _, kw in sites[site])
            self.now += MINUTE

    def _judge(self, site, drawing, limit_kw):
        load_kw = sum(kw for _, kw in drawing)
        settled = [
            (van, kw)
            for van, kw in drawing
            if self.now - van.plug_in >= self.first_seconds or van.is_told
        ]
        settled_kw = sum(kw for _, kw in settled)
        self.peak_kw[site] = max(self.peak_kw[site], settled_kw)
        if settled_kw > limit_kw + 0.01:
            obeying_kw = sum(kw for van, kw in settled if not self._is_out_of_hand(van))
            (self.overloads if obeying_kw > limit_kw + 0.01 else self.excused)[site] += 1
        # Room is not idle while a charger that cannot be told might take it.
        held_kw = sum(
            van.top_kw - kw
            for van, kw in drawing
            if van.need_kwh and self._is_out_of_hand(van) and not van.is_deaf
        )
        if (idle_kw := limit_kw - load_kw - held_kw) > 0:
            wanting = [
                (van, kw) for van, kw in drawing if van.short_kwh and not self._is_out_of_hand(van)
            ]
            more_kw = {van.name: van.power_kw(self.now, kw + idle_kw) - kw for van, kw in wanting}
            self.idle[site].append((idle_kw, {name: kw for name, kw in more_kw.items() if kw > 0}))

    def _is_out_of_hand(self, van):
        """It disobeys, or cannot be reached or has not been for long: a retry may wait an hour."""
        is_cut_off = van.answer in ("rejected", "unknown", "lost")
        return van.is_deaf or (is_cut_off and van.trouble[0] <= self.now < van.trouble[1] + HOUR)
