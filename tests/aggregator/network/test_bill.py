"""Bills that are solved by hand, and random ones against a loop that shares nothing with them."""

from calendar import monthrange
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from statistics import fmean
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pytest
from pytest import approx

from aggregator.calendar import Calendar, market_moment
from aggregator.network.bill import network_bill
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import EnergyFee, NetworkTariff, PeakCharge, Tariffs, Window
from aggregator.zones import find_zone


def quarters_of(first, last, zone="NL"):
    zone, end = find_zone(zone), date.fromisoformat(last) + timedelta(1)
    edges = (market_moment(day).timestamp() for day in (date.fromisoformat(first), end))
    return Quarters.between(Calendar(zone, ZoneInfo(zone.timezone)), *edges)


def bill_of(first, last, spikes, *tariffs, base_kw=0.0, zone="NL", **tariff):
    """One site's bill. `spikes` gives the kW of the quarter-hours that begin at those times."""
    quarters = quarters_of(first, last, zone)
    load_kw = np.full((1, quarters.count), base_kw)
    for time, kw in spikes.items():
        moment = datetime.fromisoformat(time)
        moment = moment.replace(tzinfo=moment.tzinfo or quarters.calendar.timezone)
        load_kw[0, round((moment.timestamp() - quarters.start) / 900)] = kw
    entries = tariffs or (NetworkTariff(**tariff),)
    return network_bill(Tariffs(entries), np.array(["a"], object), quarters, load_kw)


def hours(first, stop, **window):
    return Window(minutes=((60 * first, 60 * stop),), **window)


def test_fees_add_up_in_their_windows_and_feeding_in_earns_nothing():
    # Christmas 2025 is a Thursday. 4 kW for a quarter-hour are 1 kWh.
    spikes = {"2025-12-24 17:00": 4, "2025-12-24 19:00": 8, "2025-12-25 17:00": 16}
    spikes |= {"2025-12-27 18:45": 32, "2025-12-24 18:00": -100}
    fees = EnergyFee(0.01), EnergyFee(0.1, hours(17, 19, days="working"))
    fees += (EnergyFee(1, Window(weekdays=(5,))),)
    bill = bill_of("2025-12-24", "2025-12-27", spikes, energy=fees)
    assert bill.energy_eur[0] == approx([15 * 0.01 + 1 * 0.1 + 8 * 1])
    assert (bill.import_kwh.item(), bill.peak_kw.item()) == (15, 32)


@pytest.mark.parametrize(("day", "night_hours"), [("2026-03-29", 7), ("2026-10-25", 9)])
def test_the_night_of_a_clock_change_is_billed_for_the_hours_that_it_has(day, night_hours):
    bill = bill_of(day, day, {}, base_kw=10.0, energy=(EnergyFee(0.1, hours(22, 6)),))
    assert bill.energy_eur.item() == approx(night_hours)
    assert bill.known_share.item() == approx(1 / 31)


def test_the_repeated_hour_is_two_hours_for_a_peak():
    spikes = {"2026-10-25 02:45+02:00": 40, "2026-10-25 02:00+01:00": 60}
    bill = bill_of("2026-10-25", "2026-10-25", spikes, peaks=(PeakCharge(2, minutes=60),))
    assert (bill.peak_kw.item(), bill.highest_kw.item(), bill.peak_eur.item()) == (15, 60, 30)


def test_each_month_that_is_touched_pays_its_own_peak_and_fixed_charge_whole():
    spikes = {"2026-01-31 23:45": 50, "2026-02-01 00:00": 20}
    peaks = (PeakCharge(4),)
    bill = bill_of("2026-01-31", "2026-02-01", spikes, peaks=peaks, fixed_eur_per_month=31)
    assert bill.total_eur[0] == approx([231, 111])
    assert bill.prorated_eur[0] == approx([231 / 31, 111 / 28])


@pytest.mark.parametrize(
    ("charge", "peak_kw", "eur"),
    [
        (PeakCharge(2, top_days=2), 35, 70),
        (PeakCharge(2, top_days=5), 80 / 3, 160 / 3),
        (PeakCharge(2, top_days=3, window=Window(days="working")), 35, 70),
        (PeakCharge(2, minutes=60), 19, 38),
        (PeakCharge(2, window=hours(17, 19)), 30, 60),
        (PeakCharge(2, at_least_kw=50), 40, 100),
        (PeakCharge(2, above_kw=25), 40, 30),
        (PeakCharge(2, at_least_kw=50, window=Window(months=(7,))), 40, 0),
        (PeakCharge(steps=((25, 80), (40, 120), (75, 200))), 40, 120),
        (PeakCharge(steps=((10, 80), (20, 120))), 40, 120),
    ],
)
def test_each_kind_of_peak_from_a_thursday_to_a_saturday(charge, peak_kw, eur):
    spikes = {"2026-02-05 08:00": 40, "2026-02-05 08:45": 36}
    spikes |= {"2026-02-06 17:00": 30, "2026-02-07 12:00": 10}
    bill = bill_of("2026-02-05", "2026-02-07", spikes, peaks=(charge,))
    assert (bill.peak_kw.item(), bill.peak_eur.item()) == approx((peak_kw, eur))


def test_the_months_of_a_year_add_up_to_its_peak_and_the_next_year_starts_anew():
    spikes = {"2025-01-10 12:00": 10, "2025-03-10 12:00": 30, "2026-01-01 00:00": 5}
    bill = bill_of("2025-01-01", "2026-01-01", spikes, peaks=(PeakCharge(120, period="year"),))
    # March pays its own twelfth, and twice the 200 EUR that the months before it fell short.
    assert bill.peak_eur[0] == approx([100, 100, 700, *[300] * 9, 50])
    assert bill.peak_eur[0, :12].sum() == approx(30 * 120)


def test_a_replaced_tariff_shares_the_month_by_days_on_one_peak():
    old = NetworkTariff("grid", (), date.min, 30, (EnergyFee(1),), (PeakCharge(3),))
    new = NetworkTariff("grid", (), date(2026, 4, 11), 60, (EnergyFee(2),), (PeakCharge(6),))
    other = NetworkTariff("new", (), date(2026, 4, 11), peaks=(PeakCharge(30),))
    spikes = {"2026-04-10 23:45": 40, "2026-04-11 00:00": 20}
    bill = bill_of("2026-04-01", "2026-04-30", spikes, old, new, other)
    assert (bill.fixed_eur.item(), bill.energy_eur.item()) == approx((10 + 40, 10 + 10))
    assert bill.peak_eur.item() == approx(40 * (1 + 4) + 20 * 20)


def test_the_hour_by_which_a_finnish_delivery_day_enters_a_month_opens_no_bill():
    tariff = {"peaks": (PeakCharge(4),), "energy": (EnergyFee(1),), "fixed_eur_per_month": 30}
    bill = bill_of("2026-01-31", "2026-01-31", {}, base_kw=1.0, zone="FI", **tariff)
    assert bill.total_eur[0] == approx([23 + 4 + 30, 1])


def random_tariffs(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    def window():
        spans = pick((), ((420, 1200),), ((1320, 360), (720, 780)))
        return Window(pick((), (), (1,), (11, 12)), pick("all", "working", "non_working"), spans)

    def charge():
        eur_per_kw, steps = pick((3.0, ()), (0.0, ((20, 10), (35, 50), (45, 90))))
        shape = pick(15, 30, 60), pick(1, 3), pick("month", "year"), pick(0, 40)
        return PeakCharge(eur_per_kw, steps, *shape, pick(0, 10), window())

    starts = random.permutation([date.min, date(2025, 12, 1), date(2025, 12, 30)])
    return [
        NetworkTariff(
            *(pick("x", "y"), pick((), ("a",)), start, pick(0, 31)),
            (EnergyFee(random.random(), window()),),
            (charge(), charge()),
        )
        for start in starts
    ]


def naive_eur(tariffs, site, readings):
    """The total of a site's bills, from pairs of a time on the wall and a power."""
    free_days = holidays.country_holidays("NL")

    def holds(window, at):
        is_working, minute = at.weekday() < 5 and at not in free_days, 60 * at.hour + at.minute
        spans = [a <= minute < b if a < b else not b <= minute < a for a, b in window.minutes]
        return (
            at.month in (window.months or [at.month])
            and window.days in ("all", "working" if is_working else "non_working")
            and any(spans or [True])
        )

    def ruling(name, day):
        own = [t for t in tariffs if t.name == name and site in (t.sites or [site])]
        begun = [tariff for tariff in own if tariff.valid_from <= day]
        return max(begun, key=lambda tariff: tariff.valid_from, default=None)

    def share(tariff, year, month):
        days = range(1, monthrange(year, month)[1] + 1)
        return fmean(ruling(tariff.name, date(year, month, day)) is tariff for day in days)

    def peak_eur(tariff, charge, months):
        means = defaultdict(lambda: defaultdict(float))
        for at, kw in readings:
            is_due = (at.year, at.month) in months and ruling(tariff.name, at.date())
            if is_due and holds(charge.window, at):
                block = at.hour, at.minute // charge.minutes
                means[at.date()][block] += max(kw, 0) * 15 / charge.minutes
        top = sorted(max(day.values()) for day in means.values())[-charge.top_days :]
        kw = max(fmean(top or [0]), charge.at_least_kw)
        fitting = [eur for up_to, eur in charge.steps if kw <= up_to]
        step_eur = (fitting or [charge.steps[-1][1]])[0] if charge.steps else 0
        eur = step_eur + charge.eur_per_kw * max(kw - charge.above_kw, 0)
        return eur * sum(share(tariff, *month) for month in months)

    months, eur = {(at.year, at.month) for at, _ in readings}, 0.0
    for tariff in tariffs:
        eur += sum(tariff.fixed_eur_per_month * share(tariff, *month) for month in months)
        for at, kw in readings:
            if ruling(tariff.name, at.date()) is tariff:
                fees = (fee.eur_per_kwh for fee in tariff.energy if holds(fee.window, at))
                eur += sum(fees) * max(kw, 0) / 4
        for charge in tariff.peaks:
            if charge.period == "year":
                years = ({month for month in months if month[0] == year} for year in (2025, 2026))
                eur += sum(peak_eur(tariff, charge, year) / 12 for year in years)
            else:
                due = (each for each in months if each[1] in (charge.window.months or each))
                eur += sum(peak_eur(tariff, charge, {month}) for month in due)
    return eur


@pytest.mark.parametrize("seed", range(12))
def test_random_tariffs_cost_what_a_plain_loop_says(seed):
    random, quarters = np.random.default_rng(seed), quarters_of("2025-11-28", "2026-01-03")
    tariffs, sites = random_tariffs(random), np.array(["a", "b"], object)
    load_kw = random.normal(10, 12, (2, quarters.count))
    load_kw[(random.random((2, 37)) < 0.7).repeat(96, axis=1)] = np.nan
    bill = network_bill(Tariffs(tuple(tariffs)), sites, quarters, load_kw)
    times = [
        datetime(2025, 11, 28, tzinfo=UTC) + timedelta(minutes=15 * n)
        for n in range(quarters.count)
    ]
    for site, own_kw, eur in zip(sites, load_kw, bill.total_eur.sum(axis=1), strict=True):
        known = [(at, kw) for at, kw in zip(times, own_kw.tolist(), strict=True) if kw == kw]
        assert eur == approx(naive_eur(tariffs, site, known))
