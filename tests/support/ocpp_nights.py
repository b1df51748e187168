"""The simulated nights, with each van at a charger that speaks OCPP to a real central system."""

from contextlib import contextmanager

from aggregator.calendar import from_seconds
from tests.support.nights import Night
from tests.support.ocpi import free_port
from tests.support.ocpp import VERSIONS, flat, yard_of
from tests.support.operations import Clock

# No charger can be told that its answer was lost, but one that cannot be read comes to the same.
UNREADABLE = '[3, "ID", {"status": }]'


class OcppWire:
    def __init__(self, world, yard):
        self.world, self.yard, self.bays = world, yard, []
        for number, van in enumerate(world.vans):
            charger = yard.add(van.name, VERSIONS[number % 2], van.site, connects=False)
            charger.clock, van.limit = Clock(yard.clock()), charger.limit_kw
            charger.quirk = self._quirk_of(van, charger)
            self.bays.append((van, charger, charger.register_wh))
        for _, charger, _ in self.bays:
            charger.connect(boots=True)

    def report(self, _database):
        now = self.world.now
        for van, charger, first_wh in self.bays:
            if van.is_there(now) and not charger.started_at:
                charger.clock.now = from_seconds(van.plug_in)
                charger.start(van.name)
            if charger.started_at and (kwh := van.reading(now)) is not None:
                charger.register_wh = first_wh + 1000 * kwh
                if now >= van.plug_out:
                    charger.clock.now = from_seconds(van.plug_out)
                    charger.stop()
                else:
                    charger.clock.now = from_seconds(max(now - van.late_seconds, van.plug_in))
                    charger.report(
                        van.drawn[-1] if van.drawn and kwh and not van.late_seconds else 0
                    )
        self.yard.settle()

    def _quirk_of(self, van, charger):
        def quirk(action, payload):
            if (
                action != "SetChargingProfile"
                or "Default" in flat(payload)["chargingProfilePurpose"]
            ):
                return None
            answer = van.answer_at(self.world.now)
            van.is_told |= answer in ("accepted", "slow", "silent")
            if answer in ("slow", "silent"):
                charger.answer(action, payload)
            if answer in ("rejected", "unknown"):
                return {"status": "Rejected"}
            return None if answer == "accepted" else UNREADABLE

        return quirk


class OcppNight(Night):
    """It runs once, from its start to its end."""

    def __init__(self, database, *arguments, **settings):
        super().__init__(database, *arguments, ocpp={"port": free_port()}, **settings)

    @contextmanager
    def wired(self):
        ocpp = {"port": self.here.settings.ocpp.port}
        with yard_of(self.here.database, clock=lambda: self.now, ocpp=ocpp) as yard:
            self.wire = OcppWire(self.world, yard)
            yield
