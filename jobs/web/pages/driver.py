"""The driver's page. Its link is the only key, and opens one vehicle."""

import hmac
import math
from collections.abc import Callable
from datetime import datetime, time

import segno
from flask import Blueprint, abort, g, redirect, render_template, request
from werkzeug import Response

from aggregator.errors import InputError
from db.steering.drivers import read_week
from jobs.dispatch.drivers import charge_now
from jobs.dispatch.expectations import expect, expect_nothing, set_week
from jobs.inputs.vehicles import parse_end
from jobs.installation import Installation
from jobs.web.pages.car import CarView
from jobs.web.pages.guards import Allowance, client_address, require_own_form
from jobs.web.pages.links import PREFIX, vehicle_behind
from jobs.web.pages.overview import OverviewKeeper

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_WRONG_LINKS, _MOST_CHANGES = 20, 30


def driver_pages(
    installation: Installation, clock: Callable[[], datetime], keeper: OverviewKeeper
) -> Blueprint:
    pages, settings = Blueprint("driver", __name__, url_prefix=PREFIX), installation.settings
    wrong_links, changes = Allowance(_MOST_WRONG_LINKS, clock), Allowance(_MOST_CHANGES, clock)

    @pages.before_request
    def admit() -> None:
        """A good link always opens, since a whole depot may share one address."""
        secret = (request.view_args or {})["secret"]
        g.vehicle_id = vehicle_behind(installation, secret)
        if g.vehicle_id is None:
            wrong_links.spend(client_address())
            abort(404, "This link does not work any more. Ask for a new one.")
        g.token = hmac.new(secret.encode(), b"form", "sha256").hexdigest()
        if request.method == "POST":
            require_own_form(g.token)
            changes.spend(g.vehicle_id)

    @pages.get("/<secret>")
    def show(secret: str, error: str | None = None) -> str:
        now, overview = clock(), keeper.latest
        with installation.database.reading() as session:
            car = CarView.read(session, settings, now, g.vehicle_id, overview)
            week = {row.weekday: row for row in read_week(session, g.vehicle_id)}
        shown = {"car": car, "week": week, "weekdays": _WEEKDAYS, "overview": overview}
        return render_template("driver.html", secret=secret, error=error, **shown)

    @pages.post("/<secret>")
    def change(secret: str) -> Response | tuple[str, int]:
        try:
            _apply(installation, clock(), g.vehicle_id)
        except InputError as error:
            return show(secret, str(error)), 400
        return redirect(request.path, 303)

    @pages.get("/<secret>/card")
    def card(secret: str) -> str:
        url = f"{settings.web.url}{PREFIX}/{secret}"
        code = segno.make(url, error="q").svg_data_uri(scale=6, light="#fff")
        return render_template("card.html", url=url, code=code)

    return pages


def _apply(installation: Installation, now: datetime, vehicle_id: str) -> None:
    form = request.form
    match form.get("do", "ready"):
        case "ready":
            end = parse_end(installation, "Ready by", f"{_time(form['time']):%H:%M}", now)
            expect(installation, now, vehicle_id, end, _energy_kwh())
        case "week":
            texts = {day: form.get(name, "") for day, name in enumerate(_WEEKDAYS)}
            times = {day: _time(text) for day, text in texts.items() if text}
            set_week(installation, now, vehicle_id, times, _energy_kwh())
        case "forget":
            expect_nothing(installation, now, vehicle_id)
        case "now" | "wait" as wanted:
            charge_now(installation, now, vehicle_id, cancel=wanted == "wait")
        case _:
            abort(400)


def _time(text: str) -> time:
    try:
        return time.fromisoformat(text.strip().zfill(5) if ":" in text else "")
    except ValueError:
        raise InputError("Give a time, like 07:00.") from None


def _energy_kwh() -> float | None:
    if not (text := request.form.get("kwh", "").strip()):
        return None
    try:
        if 0 < (kwh := float(text.replace(",", "."))) < math.inf:
            return kwh
    except ValueError:
        pass
    raise InputError("Give the energy in kWh, like 30, or leave it empty.")
