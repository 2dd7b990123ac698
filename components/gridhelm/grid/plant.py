"""The whole grid: network, inverters and what is measured on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Flags, Floats, Indices
from ..kinds import COUPLING_VOLTAGE, EXCHANGE, REACTIVE_EXCHANGE
from .dynamics import Dynamics
from .inverter import Oscillators
from .limiter import Limiter, Overload
from .machine import STATES, MachineDynamics, Machines
from .network import Network
from .newton import NoSolution, PowerEquations
from .steady import SteadyState, droop_power
from .utility import Difference, UtilitySource

# Constant-power loads mean nothing below this voltage.
COLLAPSE_PU = 0.4
# The limiters have settled once they move by less than this, in pu. Reactive limits take many rounds.
SETTLED, LIMITER_ROUNDS = 1e-7, 500


class Collapse(Exception):
    """The grid has no operating point any more. The message is the cause."""


@dataclass(frozen=True)
class Placement:
    """Where the DERs and the sensors are, as positions of buses."""

    der_buses: Indices
    forming: Flags  # for each DER: a grid-forming inverter or not
    watched_buses: Indices
    flow_from: Indices
    flow_to: Indices
    reactive_flows: int = 0  # so many of the flows, from the last, are reactive
    at_utility: tuple[str, ...] = ()  # the kinds of the outputs that follow the flows


class GridModel:
    """`oscillators` has one entry per DER; those of grid-following DERs are not used."""

    STATE = (
        "connected",
        "drift",
        "switches",
        "log_voltage",
        "slip",
        "steady",
        "dynamics",
        "rotors",
        "limiter",
    )

    def __init__(
        self,
        network: Network,
        placement: Placement,
        oscillators: Oscillators,
        frequency_hz: float,
        tolerance: float = 1e-5,
        utility: UtilitySource | None = None,
        connected: bool = False,
        machines: Machines | None = None,
        limiter: Limiter | None = None,
    ) -> None:
        self.machines, self.limiter = machines, limiter
        self.rotors = np.zeros((STATES, len(machines.ders))) if machines else None
        self.available = np.ones(len(placement.der_buses), bool)
        self.network = network
        self.placement = placement
        self.oscillators = oscillators
        self.frequency_hz = frequency_hz
        self.tolerance = tolerance
        self.log_voltage = np.log(network.voltage_guess) + 1j * network.angle_guess
        self.slip = 0.0
        self.utility = utility
        self._connected = connected
        # An island's angles are in a frame of its own, which is this far ahead of the utility's.
        self.drift = 0.0
        if utility:
            self.log_voltage -= 1j * self.log_voltage.imag[utility.bus]
        self.switch(np.ones(len(network.from_bus), bool), np.ones(len(placement.der_buses), bool))

    @property
    def connected(self) -> bool:
        """Whether the utility's breaker is closed. Setting it checks no synchronism."""
        return self._connected

    @connected.setter
    def connected(self, closed: bool) -> None:
        if closed == self._connected:
            return
        if closed and self.utility:
            turn = self.across_breaker().angle - self.log_voltage.imag[self.utility.bus]
            self.log_voltage = self.log_voltage + 1j * turn
        self._connected, self.drift = closed, 0.0
        self.switch(self.closed, self.available)

    @property
    def switches(self) -> Flags:
        """Whether each branch is closed, then whether each DER is available."""
        return self._switches

    @switches.setter
    def switches(self, flags: Flags) -> None:
        self.switch(*np.split(flags, [len(self.network.from_bus)]))

    def switch(self, closed: Flags, available: Flags) -> None:
        """Take a new state of the branches and DERs. A returning DER starts from its bus's voltage."""
        cut_off = self.network.cut_off_buses(closed)
        if len(cut_off):
            raise Collapse(f"the open branches cut off bus {', '.join(map(str, cut_off[:10]))}")
        active = self.placement.forming & available
        running = self._synchronise(available)
        if not (active.any() or running or self.connected):
            raise Collapse(f"no grid-forming {'DER' if self.machines else 'inverter'} is left")
        self.closed, self.available = closed.copy(), available.copy()
        self._switches = np.concatenate([closed, available])
        self.equations = self._power_equations()
        self._corridors = self.network.corridor_admittances(
            self.placement.flow_from, self.placement.flow_to, closed
        )
        formers, self._group = np.unique(self.placement.der_buses[active], return_inverse=True)
        oscillators = self.oscillators.among(active).in_parallel(self._group)
        slip = self.utility.slip if self.utility and self.connected else None
        common = self.equations, formers, oscillators, self.log_voltage
        self._running, stiffness = running, np.zeros(self.equations.buses, complex)
        if running:
            np.add.at(stiffness, running.buses, running.stiffness)
        self.steady = SteadyState(*common, slip, stiffness)
        self.dynamics = (
            MachineDynamics(running, *common, self.tolerance, slip)
            if running
            else Dynamics(*common, self.tolerance, slip)
        )

    def _synchronise(self, available: Flags) -> Machines | None:
        """The machines that run, if any. One that returns joins in step, without load."""
        if self.machines is None or self.rotors is None:
            return None
        ders, voltage = self.machines.ders, np.exp(self.log_voltage.real[self.machines.buses])
        idle = self.machines.at_rest(voltage, 0j * voltage, self.slip)
        self.rotors = np.where(available[ders] & ~self.available[ders], idle, self.rotors)
        return self.machines.among(available[ders]) if available[ders].any() else None

    def _power_equations(self) -> PowerEquations:
        admittance, utility = self.network.admittance(self.closed), self.utility
        if not (utility and self.connected):
            return PowerEquations(admittance)
        tie = np.zeros(admittance.shape[0], complex)
        tie[utility.bus] = utility.admittance
        return PowerEquations(sparse.csr_array(admittance + sparse.diags_array(tie)), tie * utility.voltage)

    def schedule(self, der_power: Complexes, load: Complexes) -> Complexes:
        """Each bus's setpoints (or, for PV, real power) less its load.

        A machine's voltage setpoint counts as the reactive power that it would give at 1 pu.
        """
        self._asked = der_power * self.available
        if running := self._running:
            self._asked.imag[running.ders] = running.stiffness.imag * (der_power.imag[running.ders] - 1)
        return self._with(-load, self._asked)

    def _with(self, scheduled: Complexes, der_power: Complexes) -> Complexes:
        scheduled = scheduled.copy()
        np.add.at(scheduled, self.placement.der_buses, der_power)
        return scheduled

    def start(self, scheduled: Complexes) -> None:
        """Come to rest, and linearise there."""
        self.advance(scheduled, None)
        self.switch(self.closed, self.available)

    def advance(self, scheduled: Complexes, duration: float | None, at_rest: bool = False) -> None:
        """Go on for `duration` seconds. With `at_rest`, or no duration, the inverters settle at once."""
        try:
            with np.errstate(all="ignore"):
                if at_rest or duration is None or not (len(self.dynamics.formers) or self._running):
                    log_voltage, slip = self._settle(scheduled, duration or 0.0)
                    self._rest_machines(log_voltage, slip)
                else:
                    log_voltage, slip = self._integrate(scheduled, duration)
        except Overload as overload:
            raise Collapse(str(overload)) from None
        except (NoSolution, np.linalg.LinAlgError):
            cause = "voltage collapse: the network cannot carry these loads and injections"
            raise Collapse(f"{cause} (last lowest voltage: {self._lowest(self.log_voltage)})") from None
        if log_voltage.real.min() < math.log(COLLAPSE_PU):
            raise Collapse(f"voltage collapse: {self._lowest(log_voltage)}")
        self._check_synchronism(log_voltage.imag)
        self.log_voltage, self.slip = log_voltage, slip
        if self.limiter and self.limiter.batteries and duration:
            self.limiter.batteries.give(self.inverter_power(self._asked, scheduled).real, duration)
        if self.utility and duration:
            # The inverters' mean frequency follows a change at once, so its last value stands for the step.
            self.drift = math.remainder(self.drift + (slip - self.utility.slip) * duration, math.tau)

    def _settle(self, scheduled: Complexes, duration: float) -> tuple[Complexes, float]:
        """The w and the slip at rest. The limiters are set for that."""
        log_voltage, slip, limiter = self.log_voltage, self.slip, self.limiter
        if limiter is None:
            return self.steady.settle(log_voltage, slip, scheduled)
        limiter.added *= self.available
        for _ in range(LIMITER_ROUNDS):
            log_voltage, slip = self.steady.settle(log_voltage, slip, self._with(scheduled, limiter.added))
            voltage = np.exp(log_voltage.real[self.placement.der_buses])
            free, stiffness = self._free_powers(voltage, slip)
            if (
                limiter.adjust(free, voltage, stiffness * (not self.connected), self.available, duration)
                < SETTLED
            ):
                return log_voltage, slip
        raise Overload("voltage collapse: the DERs' current limits cannot hold the voltage")

    def _free_powers(self, voltage: Floats, slip: float) -> tuple[Complexes, Floats]:
        """What each DER would give at rest without a limiter, and how much less for each rad/s."""
        active = self.placement.forming & self.available
        power = self._asked + active * self.oscillators.steady_surplus(voltage**2, slip)
        stiffness = active * voltage**2 / self.oscillators.gain
        if running := self._running:
            power[running.ders] += droop_power(running.stiffness, voltage[running.ders], slip)
            stiffness[running.ders] = running.stiffness.real
        return power, stiffness

    @property
    def _limited(self) -> Complexes:
        """The setpoints, with what the limiters add."""
        return self._asked + self.limiter.added if self.limiter else self._asked

    def _rest_machines(self, log_voltage: Complexes, slip: float) -> None:
        if self.machines:
            machines, voltage = self.machines, np.exp(log_voltage.real[self.machines.buses])
            power = self._limited[machines.ders] + droop_power(machines.stiffness, voltage, slip)
            self.rotors = machines.at_rest(voltage, power, slip)

    def _integrate(self, scheduled: Complexes, duration: float) -> tuple[Complexes, float]:
        if self.limiter:
            self._settle(scheduled, duration)
            scheduled = self._with(scheduled, self.limiter.added)
        if not isinstance(self.dynamics, MachineDynamics):
            return self.dynamics.advance(self.log_voltage, scheduled, duration)
        assert self.machines and self.rotors is not None
        runs = self.available[self.machines.ders]
        own = self._limited[self.machines.ders[runs]]
        log_voltage, slip, self.rotors[:, runs] = self.dynamics.swing(
            self.log_voltage, self.rotors[:, runs], scheduled, own, duration
        )
        if np.abs(self.rotors[0, runs]).max() > math.pi:
            raise Collapse("loss of synchronism: a machine has slipped a pole")
        return log_voltage, slip

    def across_breaker(self) -> Difference:
        assert self.utility
        site = self.log_voltage[self.utility.bus]
        angle = math.remainder(site.imag + self.drift, math.tau)
        return Difference(self.slip - self.utility.slip, math.exp(site.real) - self.utility.voltage, angle)

    def exchange(self) -> complex:
        """The power that enters the site through the breaker."""
        if not (self.utility and self.connected):
            return 0j
        site = np.exp(self.log_voltage[self.utility.bus])
        return complex(site * (self.utility.admittance * (self.utility.voltage - site)).conjugate())

    def outputs(self) -> Floats:
        """Frequency in Hz, watched voltages, watched flows, and what is watched at the utility."""
        voltage, where = np.exp(self.log_voltage), self.placement
        near, (own, mutual) = voltage[where.flow_from], self._corridors
        flows = self._watched_parts(near * (own * near + mutual * voltage[where.flow_to]).conj())
        frequency = self.frequency_hz + self.slip / math.tau
        utility = self._at_utility(self.exchange(), abs(voltage[self.utility.bus])) if self.utility else []
        return np.concatenate([[frequency], np.abs(voltage[where.watched_buses]), flows, utility])

    def inverter_power(self, der_power: Complexes, scheduled: Complexes) -> Complexes:
        """What each DER gives: its setpoint, and for a grid-forming one its part of its bus's surplus."""
        formers, active = self.dynamics.formers, self.placement.forming & self.available
        squared = np.exp(2 * self.log_voltage.real[formers])
        power = der_power * self.available
        if self.limiter or self.machines:
            power = self._limited.copy()
            if self.machines and self.rotors is not None:
                machines = self.machines
                _, given = machines.flows(self.rotors, np.exp(self.log_voltage.real[machines.buses]) + 0j)
                power[machines.ders] = given * machines.rating * self.available[machines.ders]
            scheduled = self._with(scheduled, power - self._asked)
        surplus = (self.equations.power(self.log_voltage) - scheduled)[formers]
        if len(formers) < len(self._group):
            rate = self.dynamics.oscillators.rate(squared, surplus)
            power[active] += self.oscillators.among(active).surplus(squared[self._group], rate[self._group])
        else:
            power[active] += surplus[self._group]
        return power

    def sensitivity(self) -> Floats:
        """The steady-state derivative of the outputs by the setpoints, at the present voltages.

        A voltage V = exp(w) moves by V·dw, so V₁·conj(y·V₂) moves by itself times dw₁ + conj(dw₂).
        """
        where, voltage = self.placement, np.exp(self.log_voltage)
        rows = np.concatenate([2 * where.der_buses, 2 * where.der_buses + 1])
        coupling = np.array([self.utility.bus if self.utility else 0])
        sensed = where.watched_buses, where.flow_from, where.flow_to, coupling
        buses = np.unique(np.concatenate(sensed))
        moves, slip = self.steady.response(self.log_voltage, self.slip, rows, buses)
        watched, near, far, (move,) = (moves[buses.searchsorted(each)] for each in sensed)
        voltages = np.abs(voltage[where.watched_buses, None]) * watched.real
        own, mutual = self._corridors
        own_power = np.abs(voltage[where.flow_from]) ** 2 * own.conj()
        mutual_power = voltage[where.flow_from] * (mutual * voltage[where.flow_to]).conj()
        flows = 2 * own_power[:, None] * near.real + mutual_power[:, None] * (near + far.conj())
        blocks = [slip / math.tau, voltages, self._watched_parts(flows)]
        if utility := self.utility:
            site = voltage[utility.bus]
            tie = utility.admittance.conjugate() * self.connected
            exchange = tie * (site * utility.voltage * move - 2 * abs(site) ** 2 * move.real)
            blocks += self._at_utility(exchange, abs(site) * move.real)
        scale = np.tile(self.available, 2).astype(float)
        if running := self._running:
            scale[len(self.available) + running.ders] = running.stiffness.imag
        return np.vstack(blocks) * scale

    def _watched_parts(self, flows: Complexes) -> Floats:
        active = len(flows) - self.placement.reactive_flows
        return np.concatenate([flows[:active].real, flows[active:].imag])

    def _at_utility(self, exchange: Any, voltage: Any) -> list[Any]:
        values = {
            EXCHANGE.name: exchange.real,
            REACTIVE_EXCHANGE.name: exchange.imag,
            COUPLING_VOLTAGE.name: voltage,
        }
        return [values[kind] for kind in self.placement.at_utility]

    def _lowest(self, log_voltage: Complexes) -> str:
        bus = log_voltage.real.argmin()
        return f"{math.exp(log_voltage.real[bus]):.3f} pu at bus {self.network.bus_numbers[bus]}"

    def _check_synchronism(self, angle: Floats) -> None:
        network = self.network
        across = np.abs(angle[network.from_bus] - angle[network.to_bus] - network.shift) * self.closed
        if self.utility and self.connected and abs(angle[self.utility.bus]) > math.pi:
            raise Collapse("loss of synchronism: the angle to the utility passed 180°")
        branch = across.argmax()
        if across[branch] > math.pi:
            start, end = network.bus_numbers[[network.from_bus[branch], network.to_bus[branch]]]
            raise Collapse(f"loss of synchronism: the angle across line {start}-{end} passed 180°")
