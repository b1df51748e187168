"""The pages as one application: its headers, its errors and its wording of times."""

import logging
from collections.abc import Callable
from datetime import datetime

from flask import Flask, Response, render_template
from jinja2 import StrictUndefined
from werkzeug.exceptions import HTTPException

from aggregator.errors import InputError
from jobs.common.failures import describe
from jobs.common.phrases import count
from jobs.installation import Installation
from jobs.web.pages.driver import driver_pages
from jobs.web.pages.operator import add_operator_pages
from jobs.web.pages.overview import OverviewKeeper

logger = logging.getLogger(__name__)

_MOST_BODY_BYTES = 16_384
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Cache-Control": "no-store",
}


def pages_app(
    installation: Installation, clock: Callable[[], datetime], keeper: OverviewKeeper
) -> Flask:
    app, timezone = Flask(__name__), installation.calendar.timezone
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BODY_BYTES
    app.jinja_env.undefined, app.jinja_env.trim_blocks = StrictUndefined, True
    app.add_template_global(count)
    app.register_blueprint(driver_pages(installation, clock, keeper))
    if installation.settings.web.password:
        add_operator_pages(app, installation, clock, keeper)

    @app.template_filter()
    def on_clock(moment: datetime, form: str = "%a %H:%M") -> str:
        return f"{moment.astimezone(timezone):{form}}"

    @app.after_request
    def protect(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.errorhandler(Exception)
    def refuse(error: Exception) -> tuple[str, int]:
        """Flask's own handler would log the address, which may be a driver's link."""
        if isinstance(error, HTTPException):
            text, code = error.description, error.code or 500
        elif isinstance(error, InputError):
            text, code = str(error), 400
        else:
            logger.error("A page could not be served. %s", describe(error))
            text, code = "That did not work. Try again in a minute.", 503
        return render_template("refused.html", text=text), code

    return app
