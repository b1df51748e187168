"""The one table of moved modules and renamed classes, which keeps released imports working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# A package takes its modules along. A module that was split lists its parts, with spaces.
MODULES = {
    "aggregator.baselines": "aggregator.settlement.baselines",
    "aggregator.battery": "aggregator.model.battery",
    "aggregator.checker": "aggregator.methods.checker",
    "aggregator.days_off": "aggregator.estimation.days_off",
    "aggregator.declarations": "aggregator.fleet.declarations",
    "aggregator.estimation": "aggregator.estimation.robust",
    "aggregator.fleet": "aggregator.fleet.vehicles",
    "aggregator.forecast": "aggregator.market.forecast",
    "aggregator.history": "aggregator.estimation.training_days",
    "aggregator.level": "aggregator.estimation.demand",
    "aggregator.log": "aggregator.fleet.log",
    "aggregator.lots": "aggregator.market.lots",
    "aggregator.merging": "aggregator.fleet.merging",
    "aggregator.method_names": "aggregator.methods.names",
    "aggregator.methods": "aggregator.methods.registry",
    "aggregator.outcome": "aggregator.settlement.outcome",
    "aggregator.prices": "aggregator.market.prices",
    "aggregator.record": "aggregator.fleet.snapshot",
    "aggregator.screening": "aggregator.fleet.screening",
    "aggregator.selection": "aggregator.methods.selection",
    "aggregator.settlement": (
        "aggregator.settlement.billing aggregator.settlement.feasibility_problem"
    ),
    "aggregator.solver.averaging": "aggregator.solver.frank_wolfe",
    "aggregator.solver.whole": "aggregator.solver.monolithic",
    "aggregator.terms": "aggregator.model.terms",
    "aggregator.usage": "aggregator.fleet.usage",
    "aggregator.weekdays": "aggregator.fleet.weekdays",
    "db.alerts": "db.operations.alerts",
    "db.backup": "db.upkeep.backup",
    "db.bids": "db.market.bids",
    "db.bulk": "db.access.bulk",
    "db.columns": "db.access.columns",
    "db.copying": "db.upkeep.copying",
    "db.database": "db.access.database",
    "db.declarations": "db.fleet.declarations",
    "db.erased": "db.fleet.erased",
    "db.erasure": "db.fleet.erasure",
    "db.exports": "db.reporting.exports",
    "db.fleet_changes": "db.fleet.changes",
    "db.handovers": "db.market.handovers",
    "db.health": "db.upkeep.health",
    "db.in_force": "db.books.parameter_journal",
    "db.inbox": "db.operations.inbox",
    "db.left_out": "db.fleet.unusable_rows",
    "db.locks": "db.access.locks",
    "db.log": "db.fleet.log",
    "db.mail": "db.operations.mail",
    "db.meter": "db.books.meter",
    "db.misread": "db.fleet.misread_sessions",
    "db.months": "db.books.months",
    "db.packing": "db.access.packing",
    "db.positions": "db.market.positions",
    "db.prices": "db.market.prices",
    "db.pruning": "db.upkeep.pruning",
    "db.records": "db.access.records",
    "db.rejects": "db.fleet.rejects",
    "db.reopening": "db.books.touched_days",
    "db.report_editions": "db.reporting.editions",
    "db.reports": "db.reporting.lookups",
    "db.runs": "db.operations.runs",
    "db.schema": "db.upkeep.schema",
    "db.session_rows": "db.fleet.session_rows",
    "db.sessions": "db.fleet.sessions",
    "db.settlements": "db.books.settlements",
    "db.sites": "db.fleet.sites",
    "db.steering": "db.steering.dispatches",
    "db.totals": "db.fleet.totals",
    "db.trades": "db.market.trades",
    "db.vehicles": "db.fleet.vehicles",
    "jobs.backfill": "jobs.settlement.backfill",
    "jobs.bid": "jobs.bidding.bid",
    "jobs.cases": "jobs.research.cases",
    "jobs.cli.trading": "jobs.cli.books",
    "jobs.common.outbound": "jobs.exports.outbound",
    "jobs.compare": "jobs.reports.compare",
    "jobs.comparison_table": "jobs.reports.comparison_table",
    "jobs.daemon.telling": "jobs.daemon.notifications",
    "jobs.demo": "jobs.research.demo",
    "jobs.dispatch.channels": "jobs.dispatch.channels.registry",
    "jobs.dispatch.deciding": "aggregator.dispatch.step",
    "jobs.dispatch.fitting": (
        "aggregator.dispatch.abilities aggregator.dispatch.connection aggregator.dispatch.pacing "
        "jobs.dispatch.planning"
    ),
    "jobs.dispatch.messages": "jobs.dispatch.channels.messages",
    "jobs.dispatch.ocpi": "jobs.dispatch.channels.ocpi",
    "jobs.dispatch.ocpi.endpoints": "jobs.web.ocpi",
    "jobs.dispatch.pacing": "aggregator.dispatch.pacing",
    "jobs.dispatch.receiver": "jobs.web.receiver",
    "jobs.dispatch.watching": "aggregator.dispatch.evidence aggregator.dispatch.profiles",
    "jobs.entsoe": "jobs.inputs.entsoe",
    "jobs.explain": "jobs.reports.explain",
    "jobs.fetch": "jobs.inputs.fetch",
    "jobs.forecast": "jobs.bidding.forecast",
    "jobs.handover": "jobs.bidding.handover",
    "jobs.imports": "jobs.inputs.imports",
    "jobs.inbox": "jobs.inputs.inbox",
    "jobs.inputs.readers.cells.contents": "jobs.inputs.readers.text.contents",
    "jobs.inputs.readers.cells.shapes": "jobs.inputs.readers.text.shapes",
    "jobs.inputs.readers.tables.names": "jobs.inputs.readers.text.names",
    "jobs.inputs.readers.tables.units": "jobs.inputs.readers.text.units",
    "jobs.inputs.readers.times.spellings": "jobs.inputs.readers.text.spellings",
    "jobs.leading_bids": "jobs.common.leading_bids",
    "jobs.ledger": "jobs.settlement.ledger",
    "jobs.readers": "jobs.inputs.readers",
    "jobs.settle": "jobs.settlement.settle",
    "jobs.study": "jobs.research.study",
    "jobs.trading": "jobs.bidding",
    "jobs.trading.attempt": "jobs.bidding.attempt",
    "jobs.trading.delivery": "jobs.settlement.delivery",
    "jobs.trading.fingerprint": "jobs.common.fingerprint",
    "jobs.trading.last_resort": "jobs.bidding.last_resort",
    "jobs.trading.method_choice": "jobs.bidding.method_choice",
    "jobs.trading.model_settings": "jobs.settings.model_values",
    "jobs.trading.planning": "jobs.bidding.planning",
    "jobs.trading.reckoning": "jobs.settlement.rows",
    "jobs.trading.replay": "jobs.settlement.backfill_day",
    "jobs.trading.situation": "jobs.bidding.bid_inputs",
    "jobs.vehicles": "jobs.inputs.vehicles",
    "jobs.watch": "jobs.monitoring",
    "jobs.watch.rest": "jobs.monitoring.quiet_days",
}
# A name that stood for several classes lists them. A module answers with the one that it has.
CLASSES = {
    "Record": "LogSnapshot",
    "Evidence": "TrainingDays",
    "Situation": "BidInputs",
    "Facts": "Actuals",
    "Promise": "SubmittedBid",
    "Dispatch": "BatterySchedule DispatchDuty",
    "Plan": "DispatchPlan",
    "Plugged": "OpenSessions",
    "Survey": "OpenSessions",
    "Steps": "Abilities",
    "Connections": "Connection",
    "Cars": "Chargers",
    "Reading": "ChangeEffect Plugged",
    "Standing": "ProfilesInForce",
    "Worth": "EnergyValue",
    "Tariff": "MarketPrices",
    "Answer": "ProgramResult",
    "Kind": "ImportKind",
    "Market": "MarketZone",
    "Problem": "AlertKind",
    "Section": "SettingsTable",
    "Source": "SourceFile",
    "Table": "ExportTable",
}


def keep_old_names(old_path: str) -> None:
    """Let the module at `old_path` answer for the names that have moved or changed."""
    module = sys.modules[old_path]

    def moved(name: str) -> object:
        if name == "__all__":
            names = {*CLASSES, *(each for home in _homes(old_path) for each in dir(home))}
            return [each for each in sorted(names) if each[0] != "_" and hasattr(module, each)]
        # Python asks a package for a submodule before it imports it.
        is_submodule = "__path__" in vars(module) and find_spec(f"{old_path}.{name}")
        if not (name.startswith("__") or is_submodule):
            for home in _homes(old_path):
                for candidate in (name, *CLASSES.get(name, "").split()):
                    if candidate in vars(home) or (home is not module and hasattr(home, candidate)):
                        return getattr(home, candidate)
        raise AttributeError(f"module {old_path!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = moved


def _homes(old_path: str) -> list[ModuleType]:
    # A module with a file has not moved, even if its package grew out of one that has.
    has_moved = old_path in MODULES or not vars(sys.modules[old_path]).get("__file__")
    return [import_module(path) for path in (_new_paths(old_path) if has_moved else [old_path])]


def _new_paths(old_path: str) -> list[str]:
    moved = old_path
    while moved and moved not in MODULES:
        moved = moved.rpartition(".")[0]
    return [path + old_path.removeprefix(moved) for path in MODULES.get(moved, "").split()]


class _OldPaths(MetaPathFinder, Loader):
    """Asked last, so only for a module that has no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # A package that grew out of a module has new modules of its own, not moved ones.
        if name not in MODULES and path != []:
            return None
        homes = [spec for each in _new_paths(name) if (spec := find_spec(each))]
        if not homes:
            return None
        return ModuleSpec(name, self, is_package=homes[0].submodule_search_locations is not None)

    def exec_module(self, module: ModuleType) -> None:
        keep_old_names(module.__name__)


sys.meta_path.append(_OldPaths())
