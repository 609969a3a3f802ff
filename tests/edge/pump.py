"""A rig that has nothing to do with hydrogen, with equipment that a test can break."""

import itertools
import time

from h2twin.schema.safety import Safety
from h2twin.v1.edge_pb2 import Command, Values
from h2twin_edge.clock import MINUTE, SECOND, duration, stamp
from h2twin_edge.commands import CommandDesk
from h2twin_edge.cycle import Controller
from h2twin_edge.rig import DeviceLost, Rig

SAFE_RPM, LAW_RPM = 100.0, 2000.0
_ids = itertools.count()


class Pump:
    def __init__(self):
        self.readings = {"flow_l_per_s": 1.0, "pressure_bar": 2.0}
        self.written, self.reads, self.writes = [], True, True

    def read(self, time_ns):
        if not self.reads:
            raise DeviceLost("no answer")
        return {"pump": dict(self.readings)}

    def write(self, commands):
        if not self.writes:
            raise DeviceLost("no answer")
        self.written.append(commands["pump"])

    def close(self):
        pass


def steady(inputs, memory):
    return {"pump": {"speed_rpm": LAW_RPM}}, None


def pump_rig(law=steady, period_ns=SECOND, shadow=False, **safety):
    return Rig(
        name="pump",
        period_ns=period_ns,
        sample_period_ns=period_ns,
        readings={"pump": ("flow_l_per_s",)},
        setpoints={},
        law=law,
        safe_state={"pump": {"speed_rpm": SAFE_RPM}},
        simulate=lambda state, seed: Pump(),
        safety=Safety.model_validate(safety),
        ranges={("pump", "speed_rpm"): (0.0, 3000.0)},
        shadow=shadow,
    )


def command(boot_id="boot", issued_ns=None, life_ns=MINUTE, **action):
    issued_ns = time.time_ns() if issued_ns is None else issued_ns
    return Command(
        id=f"c{next(_ids)}",
        sender="ada",
        issue_time=stamp(issued_ns),
        expire_time=stamp(issued_ns + life_ns),
        boot_id=boot_id,
        **action,
    )


def values(hold_s=None, **named):
    return Values(values=named, hold=None if hold_s is None else duration(hold_s * SECOND))


class Loop:
    """A controller, its equipment and its command desk."""

    def __init__(self, rig=None, driver=None, **options):
        self.rig, self.pump, self.events = rig or pump_rig(**options), driver or Pump(), []
        self.controller = Controller(self.rig, self.pump, self.events.append)
        self.desk = CommandDesk(self.controller, "boot")
        self._times = itertools.count(0, self.rig.period_ns)

    def cycle(self):
        return self.controller.cycle(next(self._times))

    def speeds(self, cycles=1):
        """What is written in the next cycles."""
        before = len(self.pump.written)
        for _ in range(cycles):
            self.cycle()
        return [each["speed_rpm"] for each in self.pump.written[before:]]

    def order(self, **action):
        return self.desk.handle(command(**action))

    @property
    def mode(self):
        return self.controller.orders.mode
