"""Trying each part of the set-up, without changing any of it."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from enum import StrEnum
from functools import partial
from pathlib import Path

import numpy as np
import requests
from sqlalchemy.exc import SQLAlchemyError
from sqlmodel import Session

from aggregator.errors import AggregatorError
from db.fleet.log import last_event
from db.fleet.sessions import undated_rows
from db.fleet.sites import read_site_rows, vehicles_sites
from db.steering.ocpi import has_sent_no_result
from db.upkeep.health import check_health
from jobs.common.failures import describe
from jobs.common.phrases import count
from jobs.common.redaction import redact
from jobs.dispatch.channels.ocpi.link import our_url, read_link
from jobs.inputs import fetch
from jobs.inputs.entsoe.errors import NotPublishedError, OutageError
from jobs.inputs.imbalance import imbalance_doubt
from jobs.installation import installation_of
from jobs.mail.messages import text_message
from jobs.mail.server import connect, send
from jobs.monitoring.checks.steering import steering
from jobs.monitoring.findings import free_mb, nearest_existing
from jobs.monitoring.trial import solve_trial
from jobs.settings import Settings, load_settings
from jobs.settings.model_values import tariffs_of
from jobs.settings.tariff_doubts import doubted_figures, doubted_sites
from jobs.timetable import market_clock
from jobs.workers.supervisor import call_in_child

_SOLVER_SECONDS = 300
_CLOCK_WAIT_SECONDS = 5
_CLOCK_TOLERANCE_SECONDS = 60


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Verdict
    text: str


class _DoubtError(Exception):
    """Bids can be made, but the operator should know."""


def examine(config: Path, clock: Callable[[], datetime], *, send_mail: bool = False) -> list[Check]:
    try:
        settings = load_settings(config)
    except (AggregatorError, OSError) as error:
        return [Check("settings", Verdict.FAILED, describe(error))]
    now = clock()
    probes: dict[str, Callable[[], str]] = {
        "settings": lambda: f"{settings.zone}, drivers on {settings.calendar.timezone.key} time.",
        "database": partial(_database, settings, now),
        **({"tariffs": partial(_tariffs, settings)} if settings.tariffs else {}),
        "solver": partial(call_in_child, solve_trial, settings, seconds=_SOLVER_SECONDS),
        "token": partial(_token, settings, now),
        "imbalance": partial(_imbalance, settings, now),
        "mail": partial(_mail, settings, now, send_mail),
        "handover": partial(_handover, settings),
        "steering": partial(_steering, settings, now),
        **({"ocpi": partial(_ocpi, settings, now)} if settings.ocpi.versions_url else {}),
        "clock": partial(_clock, settings, clock),
        "disk": partial(_disk, settings),
    }
    return [_check(name, probe) for name, probe in probes.items()]


def _check(name: str, probe: Callable[[], str]) -> Check:
    try:
        return Check(name, Verdict.OK, redact(probe()))
    except _DoubtError as doubt:
        return Check(name, Verdict.WARNING, redact(str(doubt)))
    except Exception as error:
        return Check(name, Verdict.FAILED, describe(error))


def _database(settings: Settings, now: datetime) -> str:
    with installation_of(settings) as installation:
        database = installation.database
        check_health(database)
        with database.reading() as session:
            last, undated = last_event(session, now), undated_rows(session)
    sound = f"{database.file or 'PostgreSQL'} is sound and writable"
    if undated:
        raise _DoubtError(f"{sound}, but {undated}.")
    if last is None:
        raise _DoubtError(f"{sound}, but has no sessions. Run `aggregator import sessions FILE`.")
    return f"{sound}. The log reaches {market_clock(last)}."


@contextmanager
def _reading(settings: Settings) -> Iterator[Session]:
    """A broken database fails its own check, and not every other that reads it."""
    try:
        with installation_of(settings) as installation, installation.database.reading() as session:
            yield session
    except (AggregatorError, SQLAlchemyError) as error:
        raise _DoubtError(f"It could not be checked. {describe(error)}") from None


def _tariffs(settings: Settings) -> str:
    with _reading(settings) as session:
        doubts = doubted_figures(settings) + doubted_sites(session, settings)
        sites = np.array(sorted({*read_site_rows(session)[0], *vehicles_sites(session)}), object)
    if doubts:
        raise _DoubtError(" ".join(doubts))
    is_covered = np.any([tariff.covers(sites) for tariff in tariffs_of(settings).entries], axis=0)
    free = ", ".join(sites[~is_covered])
    return f"{count(len(settings.tariffs), 'tariff')}. {free and f'None is for {free}.'}".strip()


def _token(settings: Settings, now: datetime) -> str:
    if not settings.entsoe.token:
        raise _DoubtError("No entsoe.token is set, so prices have to be imported from files.")
    try:
        fetch.probe(settings, now)
    except OutageError as error:
        raise _DoubtError(f"The token could not be tried. {error}") from None
    except NotPublishedError as error:
        raise _DoubtError(str(error)) from None
    return "ENTSO-E takes the token and has today's prices."


def _imbalance(settings: Settings, now: datetime) -> str:
    with _reading(settings) as session:
        if doubt := imbalance_doubt(session, settings, now):
            raise _DoubtError(doubt)
    return "Nothing is known to be wrong with the imbalance prices."


def _mail(settings: Settings, now: datetime, send_mail: bool) -> str:
    mail = settings.mail
    if not mail.host:
        raise _DoubtError("No mail.host is set, so alerts reach only the log and `status`.")
    with connect(mail) as server:
        if send_mail:
            subject = f"[{settings.zone}] Test from ev-aggregator"
            message = text_message(subject, "Alerts will arrive here.", now)
            if refused := send(server, mail, message, alert=True):
                raise _DoubtError(f"{mail.host} did not take it for {', '.join(refused)}.")
    took = "a test message" if send_mail else "the sign-in" if mail.username else "a connection"
    return f"{mail.host} took {took} (security: {mail.security})."


def _handover(settings: Settings) -> str:
    """The command and the webhook are not called, since that might place an order."""
    handover = settings.handover
    _check_folder("handover.outbox", handover.outbox)
    _check_program("handover.command", handover.command)
    return f"Bids go to: {', '.join(handover.channels)}. The outbox is {handover.outbox}."


def _steering(settings: Settings, now: datetime) -> str:
    if settings.chargers.outbox:
        _check_folder("chargers.outbox", settings.chargers.outbox)
    _check_program("chargers.command", settings.chargers.command)
    with _reading(settings) as session:
        if findings := list(steering(session, settings, now)):
            raise _DoubtError(" ".join(map(str, findings)))
    return "Limits can go out." if settings.dispatch.steering else "Cars charge at once."


def _ocpi(settings: Settings, now: datetime) -> str:
    with _reading(settings) as session:
        link, is_silent = read_link(session, settings), has_sent_no_result(session, now)
    doubts = [link.error] if link.error else []
    if is_silent:
        doubts.append(
            "The back end has never sent a charger's result, so its ACCEPTED is taken at its "
            f"word. Check that it can reach {our_url(settings)} (ocpi.public_url), and that it "
            "passes profiles on."
        )
    if doubts:
        raise _DoubtError(" ".join(doubts))
    if link.pulled_at is None:
        raise _DoubtError("No sessions were pulled yet. Run `aggregator ocpi pull`.")
    return f"Sessions were last pulled at {market_clock(link.pulled_at)}."


def _clock(settings: Settings, clock: Callable[[], datetime]) -> str:
    reading = f"It is {market_clock(clock())} in the market"
    offset_seconds = _offset_from_entsoe(settings, clock) if settings.entsoe.token else None
    if offset_seconds is not None:
        if abs(offset_seconds) > _CLOCK_TOLERANCE_SECONDS:
            raise _DoubtError(f"{reading}, {offset_seconds:+,.0f} s off ENTSO-E. Set the clock.")
        return f"{reading}, and ENTSO-E's clock agrees."
    if not _is_synchronised():
        raise _DoubtError(f"{reading}, but nothing confirms it. See `timedatectl`.")
    return f"{reading}, by a synchronised clock."


def _offset_from_entsoe(settings: Settings, clock: Callable[[], datetime]) -> float | None:
    with suppress(requests.RequestException, KeyError, TypeError, ValueError):
        answer = requests.head(settings.entsoe.url, timeout=_CLOCK_WAIT_SECONDS)
        return (clock() - parsedate_to_datetime(answer.headers["Date"])).total_seconds()
    return None


def _is_synchronised() -> bool:
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=5) == b"yes\n"
    return False


def _disk(settings: Settings) -> str:
    _check_folder("daemon.reports_folder", settings.daemon.reports_folder)
    _check_folder("inbox.folder", settings.inbox.folder)
    if metrics := settings.monitoring.metrics_file:
        _check_folder("monitoring.metrics_file", metrics.parent)
    free = free_mb(settings)
    if free < settings.alerts.min_free_mb:
        raise AggregatorError(f"Only {free:,.0f} MB are free, less than alerts.min_free_mb.")
    return f"{free:,.0f} MB are free, and the folders are writable."


def _check_program(key: str, command: tuple[str, ...]) -> None:
    if command and not shutil.which(command[0]):
        raise AggregatorError(f"{key}: {command[0]} is not a program here.")


def _check_folder(key: str, folder: Path) -> None:
    existing = nearest_existing(folder)
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise AggregatorError(f"{key}: {existing} is not a folder that this user can write to.")
