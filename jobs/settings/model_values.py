"""The settings, as the values that the mathematics takes."""

from dataclasses import fields
from math import inf

from aggregator.fleet.snapshot import LogRules
from aggregator.fleet.vehicles import VehicleDefaults
from aggregator.model.terms import ChargerRules, Policy, Terms
from aggregator.network.tariffs import Tariffs
from jobs.settings import Settings
from jobs.workers.executors import Compute

_SHAPE_A_BID = {
    *("zone", "timezone", "period_minutes", "method", "feeder_kw"),
    *("vehicle", "estimation", "penalties", "pooled", "dispatch", "forecast", "settlement"),
}


def terms_of(settings: Settings) -> Terms:
    return Terms(
        feeder_kw=settings.feeder_kw or inf,
        unmet_eur_per_kwh=settings.penalties.unmet_eur_per_kwh,
        undelivered_eur_per_kwh=settings.penalties.undelivered_eur_per_kwh,
        spread_eur_per_mwh=settings.settlement.spread_eur_per_mwh,
        k_offset_hours=settings.estimation.k_offset_hours,
        cover=settings.pooled.cover,
    )


def policy_of(settings: Settings) -> Policy:
    rules = settings.chargers.model_dump(include={each.name for each in fields(ChargerRules)})
    return Policy(**settings.dispatch.model_dump(), chargers=ChargerRules(**rules))


def log_rules_of(settings: Settings) -> LogRules:
    defaults = VehicleDefaults(**settings.vehicle.model_dump())
    by_protocol = settings.ocpi.steers or settings.ocpp.port
    can_discharge = settings.chargers.format in ("limits", "ocpp2.1") and not by_protocol
    return LogRules(defaults, settings.estimation.max_open_hours, can_discharge)


def tariffs_of(settings: Settings) -> Tariffs:
    return Tariffs(tuple(each.tariff for each in settings.tariffs))


def compute_of(settings: Settings) -> Compute:
    solver = settings.solver
    return Compute(solver.engine != "cbc", solver.gap, solver.workers, solver.dask_scheduler)


def settings_json(settings: Settings) -> str:
    """The settings that shaped a bid, for its record. None of them is a secret."""
    wanted = dict.fromkeys(_SHAPE_A_BID, True)
    return settings.stored_json({**wanted, "solver": {"engine", "gap"}, "orders": {"lot_kw"}})
