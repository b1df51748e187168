"""The operator's page: whether anyone must act, tomorrow's bid, and each site's night."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from flask import (
    Blueprint,
    Flask,
    abort,
    redirect,
    render_template,
    request,
    send_from_directory,
    url_for,
)
from werkzeug import Response

from aggregator.calendar import ONE_DAY, market_day
from db.market.bids import latest_revision
from db.operations.alerts import acknowledged, find_alerts
from db.steering.drivers import charging_now
from jobs.bidding.hold import approve
from jobs.dispatch.advice import what_would_help
from jobs.dispatch.drivers import charge_now
from jobs.dispatch.plugged import EARLY_SECONDS
from jobs.installation import Installation
from jobs.monitoring.alerts import acknowledge
from jobs.monitoring.status import describe_tomorrow
from jobs.web.pages.chart import LoadChart
from jobs.web.pages.overview import Overview, OverviewKeeper
from jobs.web.pages.signing_in import require_password

_SITES_A_PAGE, _CARS_A_SITE, _CARS_A_PAGE, _REPORTS = 10, 8, 100, 14
# A saved report has its styles and pictures inline, and no script.
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def add_operator_pages(
    app: Flask, installation: Installation, clock: Callable[[], datetime], keeper: OverviewKeeper
) -> None:
    pages, settings = Blueprint("operator", __name__), installation.settings
    reports = settings.daemon.reports_folder.absolute()
    require_password(app, pages, settings, clock)

    @pages.get("/")
    def show() -> str:
        now, overview = clock(), keeper.latest
        saved = sorted(reports.glob("*.html"), key=lambda path: path.name, reverse=True)
        shown = _trouble(installation, now, overview) | _sites(installation, overview)
        names = [path.name for path in saved[:_REPORTS]]
        return render_template(
            "operator.html", now=now, zone=settings.zone, overview=overview, reports=names, **shown
        )

    @pages.post("/")
    def change() -> Response:
        form, now = request.form, clock()
        match form["do"]:
            case "now" | "wait" as wanted:
                charge_now(installation, now, form["vehicle"], cancel=wanted == "wait")
            case "acknowledge":
                acknowledge(installation, now, form["kind"], form["occasion"])
            case "approve":  # The daemon hands it over on its next tick.
                day = form.get("day", type=date.fromisoformat) or abort(400)
                approve(installation, now, day, form.get("revision", 0, int))
            case _:
                abort(400)
        keeper.outdate()
        kept: dict[str, Any] = {name: request.args.get(name) for name in ("find", "site", "page")}
        return redirect(url_for(".show", _anchor=form.get("anchor"), **kept), 303)

    @pages.get("/reports/<name>")
    def report(name: str) -> Response:
        if not name.endswith((".html", ".csv")):
            abort(404)
        response = send_from_directory(reports, name)
        response.headers.update(
            {"Content-Security-Policy": _REPORT_POLICY, "Cache-Control": "no-store"}
        )
        return response

    app.register_blueprint(pages)


def _trouble(here: Installation, now: datetime, overview: Overview | None) -> dict[str, Any]:
    """What the operator's own buttons change is read afresh."""
    with here.database.reading() as session:
        alerts, taken_on = find_alerts(session, only_open=True), acknowledged(session)
        bids = [latest_revision(session, market_day(now) + days * ONE_DAY) for days in (1, 0)]
    findings = [
        replace(each, must_act=each.must_act and (each.problem, each.occasion) not in taken_on)
        for each in (overview.status.findings if overview else [])
    ]
    return {
        "urgent": [each for each in findings if each.must_act],
        "notes": [each for each in findings if not each.must_act],
        "alerts": {(alert.kind, alert.occasion): alert for alert in reversed(alerts)},
        "doubted": [bid for bid in bids if bid and bid.is_doubted],
        "tomorrow": overview and describe_tomorrow(overview.status),
    }


def _sites(here: Installation, overview: Overview | None) -> dict[str, Any]:
    """One page of the sites that the search finds, or of one site's cars."""
    if overview is None:
        return {}
    find, only = request.args.get("find", "").strip().casefold(), request.args.get("site")
    found = []
    for name, (site, cars) in overview.sites.items():
        is_named = find in (name or "").casefold()
        meant = cars if is_named else [car for car in cars if find in car.vehicle_id.casefold()]
        if meant and only in (None, name or ""):
            found.append((site, meant, len(meant)))
    if only is None:
        found = [(site, cars[:_CARS_A_SITE], number) for site, cars, number in found]
        pages = [found[at : at + _SITES_A_PAGE] for at in range(0, len(found), _SITES_A_PAGE)]
    else:
        pages = [
            [(site, cars[at : at + _CARS_A_PAGE], number)]
            for site, cars, number in found
            for at in range(0, number, _CARS_A_PAGE)
        ]
    page = max(min(request.args.get("page", 1, int), len(pages)), 1)
    shown = pages[page - 1] if pages else []
    with here.database.reading() as session:
        ids = [car.vehicle_id for _, cars, _ in shown for car in cars]
        hurried = charging_now(session, ids, EARLY_SECONDS)
    sites = [
        (
            site,
            *cars,
            LoadChart.of(site, overview.eur_per_mwh, overview.made_at),
            what_would_help(site, here.settings),
        )
        for site, *cars in shown
    ]
    return {"sites": sites, "page": page, "pages": len(pages), "hurried": hurried}
