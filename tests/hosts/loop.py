"""A study's plant, arrays and Testbed, stepped by a bare master, around any controller."""

import io

import numpy as np

from gridhelm.fmi.loader import slave_class
from gridhelm.fmi.ports import group_names
from gridhelm_cosim.export.fmu import fmu_bytes
from gridhelm_cosim.system import assemble
from hosts import rig

CONTROL = ("PVFitter", "Estimator", "Controller")
# Measure, learn, decide, act.
ORDER = ["Testbed", *CONTROL, "SetpointLinks", "PVArray", "Grid"]


class Direct:
    """A part's slave, with as much of `rig.Fmu` as a loop uses."""

    def __init__(self, part):
        self.part, self.log = part, ""
        self.slave = slave_class(part.component)(part.config | {"start": part.start})
        ports = self.slave.variables.ports.values()
        self.groups = group_names([name for port in ports for name, _ in port.elements()])

    def call(self, function):
        assert function == "Reset"
        self.__init__(self.part)
        return rig.OK

    def set(self, values):
        for name, value in values.items():
            if isinstance(value, str):
                self.slave.variables[name] = value
            else:
                self.slave.variables.numbers[self.groups[name]] = value

    def get(self, name):
        return self.slave.variables.numbers[self.groups[name]].tolist()

    def started(self, **values):
        self.set(values)
        self.slave.exit_initialization_mode()
        return self

    def take(self, time, size, inputs):
        self.set(inputs)
        assert self.slave.do_step(time, size), self.slave.variables["message"]
        self.log += "".join(f"{message}\n" for message in self.slave.take_messages())


class Loop:
    def __init__(self, study, folder=None):
        """Without a folder, no FMU is built, and the slaves are called directly."""
        self.system = system = assemble(study)
        self.parts = sorted(system.parts, key=lambda part: ORDER.index(part.role))
        self.folders, self.fmus = {}, {}
        for part in system.parts:
            if folder:
                archive = io.BytesIO(fmu_bytes(part.component, part.config, part.start))
                self.folders[part.name] = rig.unpack(archive, folder / part.name)
            fmu = rig.Fmu(self.folders[part.name]) if folder else Direct(part)
            self.fmus[part.name] = fmu.started(**self.inputs(part.name))

    def inputs(self, name):
        """While the system starts, only from the parts that have."""
        links = (link for link in self.system.links if link.sink == name and link.source in self.fmus)
        return {link.input: self.fmus[link.source].get(link.output) for link in links}

    def in_order(self):
        """Steps each part in its turn, as mosaik does, and yields its name and (time, step, inputs)."""
        ticks, period = self.system.ticks, self.system.study.period
        for tick in range(self.system.study.periods * ticks):
            for part in self.parts:
                if part.every_tick or tick % ticks == 0:
                    size = period / ticks if part.every_tick else period
                    step = (period * tick / ticks, size, self.inputs(part.name))
                    self.fmus[part.name].take(*step)
                    yield part.name, step

    def around(self, control, drive="voltage"):
        """A Jacobi master at the control period, with `control` in the place of the control FMUs.

        The plant is the rest of the system. What either side gives in a step, the other gets in the next.
        Returns the true y at the end of each period.
        """
        system, testbed, rows = self.system, self.fmus["Testbed"], []
        by_voltage = drive == "voltage"
        plant = [part for part in self.parts if part.role not in CONTROL]
        arrays = [self.fmus[part.name] for part in plant if part.role == "PVArray"]
        for name, array in self.fmus.items():
            if by_voltage or array not in arrays:
                continue
            assert array.call("Reset") == rig.OK
            array.started(drive="power", **self.inputs(name))
        control.started(pv_voltage_start=self.fmus["Controller"].get("pv_voltage_start"))
        self.fmus["Controller"] = setpoints = _Held()
        self.fmus |= {part.name: _Held() for part in self.parts if part.role == "PVFitter"}
        measured = {
            link.input: link.output
            for link in system.links
            if (link.source, link.sink) == ("Testbed", "Controller")
        }
        if not by_voltage:
            del measured["pv_voltage"]
        tick, arrived = system.study.period / system.ticks, {}
        for period in range(system.study.periods):
            setpoints.copy(control)
            for time in (period * system.ticks + np.arange(system.ticks)) * tick:
                for part in plant:
                    inputs = self.inputs(part.name)
                    if part.role == "PVArray" and not by_voltage:
                        inputs["pv_power_set"] = self._power_set(part)
                    self.fmus[part.name].take(time, tick, inputs)
                    if part.name == "Testbed" and time == period * system.ticks * tick:
                        readings = {port: testbed.get(output) for port, output in measured.items()}
            control.take(period * system.study.period, system.study.period, arrived or readings)
            arrived = readings
            rows.append(self.fmus["Grid"].get("y"))
        return np.array(rows)

    def _power_set(self, array):
        der = 1 + [f"PVArray_{der.label}" for der in self.system.study.der].index(array.name)
        if "SetpointLinks" in self.fmus:
            return self.fmus["SetpointLinks"].get(f"u_delivered[{der}]")
        return self.fmus["Controller"].get(f"u[{der}]")


class _Held:
    """Stands for an FMU whose outputs are held. Any other is zero."""

    def __init__(self):
        self.values = {}

    def copy(self, control):
        for port in "u", "pv_voltage_set":
            self.values[port] = values = control.get(port)
            self.values |= {f"{port}[{number}]": [value] for number, value in enumerate(values, 1)}

    def get(self, name):
        return self.values.get(name, [0.0])
