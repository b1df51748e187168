"""Meter values of either version, in our units."""

from collections import defaultdict
from dataclasses import dataclass

from jobs.dispatch.channels.ocpp.payloads import Json, entries, number, part, text

REGISTER, POWER = "Energy.Active.Import.Register", "Power.Active.Import"
CURRENT, CHARGE = "Current.Import", "SoC"
_PHASES = ("L1", "L2", "L3")
_DRAWING_AMPS = 2
_LARGEST_EXPONENT = 9


@dataclass(frozen=True)
class MeterSample:
    """What was measured at one time. `begin_wh` is the register at the transaction's start."""

    stamp: str | None
    register_wh: float | None = None
    begin_wh: float | None = None
    power_kw: float | None = None
    charge_percent: float | None = None
    phases: int | None = None


def samples_of(payload: Json, key: str) -> list[MeterSample]:
    return [_sample(entry) for entry in entries(payload, key)]


def _sample(entry: Json) -> MeterSample:
    values = [v for v in entries(entry, "sampledValue") if v.get("format") != "SignedData"]
    # Some chargers repeat the first reading in every sample, so it is kept apart.
    first = _by_measurand([v for v in values if v.get("context") == "Transaction.Begin"])
    latest = _by_measurand([v for v in values if v.get("context") != "Transaction.Begin"])
    watts, percent = _total(latest[POWER]), _total(latest[CHARGE] or first[CHARGE])
    amps = [latest[CURRENT][phase] for phase in _PHASES if phase in latest[CURRENT]]
    return MeterSample(
        text(entry, "timestamp"),
        _total(latest[REGISTER]),
        _total(first[REGISTER]),
        None if watts is None else watts / 1000,
        # AC chargers that cannot know it say 0.
        percent if percent and percent <= 100 else None,
        # A charger that measures one phase says nothing of the others.
        sum(each > _DRAWING_AMPS for each in amps) or None if len(amps) == len(_PHASES) else None,
    )


def _by_measurand(values: list[Json]) -> dict[str, dict[str, float]]:
    """Each measurand's values by phase, with "" for the whole. The outlet's meter comes first."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for value in sorted(values, key=lambda value: value.get("location") not in (None, "Outlet")):
        amount, phase = number(value, "value"), (text(value, "phase") or "").removesuffix("-N")
        measure = part(value, "unitOfMeasure") or value
        exponent = number(measure, "multiplier") or 0
        exponent += 3 * (text(measure, "unit") or "").lower().startswith("k")
        if amount is not None and amount >= 0 and abs(exponent) <= _LARGEST_EXPONENT:
            measurand = text(value, "measurand") or REGISTER
            found[measurand].setdefault(phase, amount * 10**exponent)
    return found


def _total(by_phase: dict[str, float]) -> float | None:
    phases = [by_phase[phase] for phase in _PHASES if phase in by_phase]
    return by_phase.get("", sum(phases) if phases else None)
