"""The operator's password, and the cookie that stands for it."""

import hashlib
import hmac
import secrets
from collections.abc import Callable
from datetime import datetime, timedelta

from flask import Blueprint, Flask, g, redirect, render_template, request, session
from werkzeug import Response

from jobs.settings import Settings
from jobs.web.pages.guards import Allowance, client_address, require_own_form

_MOST_WRONG_PASSWORDS, _MOST_FROM_EVERYWHERE = 10, 100
_IDLE_LIFETIME = timedelta(days=14)


def require_password(
    app: Flask, pages: Blueprint, settings: Settings, clock: Callable[[], datetime]
) -> None:
    """Put those pages behind it. A sign-in outlasts a restart, but not a change of password."""
    assert settings.web.password
    password = settings.web.password.get_secret_value().encode()
    # A slow hash, since anyone can fetch a cookie and try passwords on its signature.
    salt = hashlib.sha256(settings.database_url.get_secret_value().encode()).digest()
    app.config.update(
        SECRET_KEY=hashlib.scrypt(password, salt=salt, n=2**14, r=8, p=1),
        SESSION_COOKIE_NAME=f"aggregator-{settings.web.port}",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=settings.web.url.startswith("https:"),
        PERMANENT_SESSION_LIFETIME=_IDLE_LIFETIME,
    )
    own, overall = Allowance(_MOST_WRONG_PASSWORDS, clock), Allowance(_MOST_FROM_EVERYWHERE, clock)

    @pages.before_request
    def admit() -> tuple[str, int] | None:
        g.token = session.setdefault("token", secrets.token_urlsafe())
        if request.method == "POST":
            require_own_form(g.token)
        if session.get("is_operator") or request.endpoint == f"{pages.name}.sign_in":
            return None
        return render_template("sign_in.html", is_wrong=False), 401

    @pages.post("/sign-in")
    def sign_in() -> Response | tuple[str, int]:
        own.spend(client_address())
        overall.spend("")
        if not hmac.compare_digest(request.form.get("password", "").encode(), password):
            return render_template("sign_in.html", is_wrong=True), 401
        own.refund(client_address())
        overall.refund("")
        session.clear()
        session.permanent = session["is_operator"] = True
        return redirect("/", 303)

    @pages.post("/sign-out")
    def sign_out() -> Response:
        session.clear()
        return redirect("/", 303)
