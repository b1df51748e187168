"""The pages of a simulated night, refreshed by the daemon's own duties."""

import re
from urllib.parse import urlsplit

from jobs.daemon.pages import ApplyWeeks, RefreshPages
from jobs.web.pages.app import pages_app
from jobs.web.pages.links import make_link
from jobs.web.pages.overview import OverviewKeeper

PASSWORD = "correct horse"
WEB = {"port": 8490, "password": PASSWORD}


class Site:
    """As after a start of the daemon: nothing is kept from an earlier one."""

    def __init__(self, night):
        self.night, self.keeper = night, OverviewKeeper(night.here)
        self.app = pages_app(night.here, lambda: night.now, self.keeper)

    def tick(self, minutes=1):
        night = self.night
        self._attempt(ApplyWeeks(night.here))
        night.run(night.world.now + 60 * minutes, minutes=min(minutes, 5), watched=False)
        with night.wired():
            self._attempt(RefreshPages(night.here, self.keeper))
        return self

    def link(self, vehicle_id):
        return urlsplit(make_link(self.night.here, self.night.now, vehicle_id)).path

    def operator(self):
        client = self.app.test_client()
        assert submit(client, "/", "/sign-in", password=PASSWORD).status_code == 303
        return client

    def _attempt(self, duty):
        if duty.is_due(self.night.now):
            duty.run(self.night.now)


def token_on(client, page):
    return re.search(r'name="token" value="([^"]+)"', client.get(page).text)[1]


def submit(client, page, action=None, **fields):
    return client.post(action or page, data={"token": token_on(client, page), **fields})
