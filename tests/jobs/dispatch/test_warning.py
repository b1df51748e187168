"""The evening's warning: that it is mailed once, and that what it advises does help."""

import pytest

from db.fleet.sites import store_sites
from jobs.daemon.lanes import Lanes
from jobs.dispatch.outlook import outlook
from tests.support.nights import Night, hour, need, vans
from tests.support.smtp import MailServer


def evening(database, **settings):
    """Six vans that need 40 kWh each behind 11 kW, at seven."""
    night = Night(database, vans(6, need_kwh=40), {"yard": 11}, **settings)
    night.run(hour(19), minutes=15, watched=False)
    with night.wired(), database.reading() as session:
        [site] = outlook(session, night.here.settings, night.now).sites
    return night, site


def test_it_is_mailed_once_and_foresees_what_the_vans_then_lack(database, tmp_path):
    with MailServer(tmp_path) as mail:
        night, site = evening(database, mail=mail.settings)
        lanes = Lanes(night.here, lambda: night.now)
        for clock in (19, 20, 23, 2, 5):
            with night.run(hour(clock), minutes=15, watched=False).wired():
                lanes.watch()
        said = [each for each in mail.messages if "may not be ready" in each["Subject"]]
    assert [each["Subject"] for each in said] == [
        "[NL] Alert: 6 vehicles at site yard may not be ready"
    ]
    assert site.short_kwh == pytest.approx(night.run(minutes=15, watched=False).short_kwh, rel=0.15)


def test_so_many_kw_more_are_enough(database):
    night, site = evening(database)
    night.world.limits_kw["yard"] += site.more_kw
    with database.writing() as session:
        store_sites(session, night.world.limits_kw)
    assert 8 <= site.more_kw <= 13 and night.run(minutes=15, watched=False).short_kwh < 2


def test_those_vans_leaving_later_are_enough(database):
    night, site = evening(database)
    with database.writing() as session:
        for van in night.world.vans:
            if van.name in site.later:
                van.plug_out = site.later_until.timestamp()
                session.add(need(van, None, statement="plugged"))
    assert len(site.later) <= 4 and night.run(minutes=15, watched=False).short_kwh < 12
