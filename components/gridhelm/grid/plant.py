"""The whole grid: network, inverters and what is measured on it."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Flags, Floats, Indices
from .dynamics import Dynamics
from .inverter import Oscillators
from .network import Network
from .newton import NoSolution, PowerEquations
from .steady import SteadyState

# Constant-power loads mean nothing below this voltage.
COLLAPSE_PU = 0.4


class Collapse(Exception):
    """The grid has no operating point any more. The message is the cause."""


@dataclass(frozen=True)
class Placement:
    """Where the DERs and the sensors are, as positions of buses."""

    der_buses: Indices
    forming: Flags  # for each DER: grid-forming, or else grid-following
    watched_buses: Indices
    flow_from: Indices
    flow_to: Indices


class Plant:
    """`oscillators` has one entry per DER; those of grid-following DERs are not used."""

    STATE = ("switches", "log_voltage", "slip", "steady", "dynamics")

    def __init__(
        self,
        network: Network,
        placement: Placement,
        oscillators: Oscillators,
        frequency_hz: float,
        tolerance: float = 1e-5,
    ) -> None:
        self.network = network
        self.placement = placement
        self.oscillators = oscillators
        self.frequency_hz = frequency_hz
        self.tolerance = tolerance
        self.log_voltage = np.log(network.voltage_guess) + 1j * network.angle_guess
        self.slip = 0.0
        self.switch(np.ones(len(network.from_bus), bool), np.ones(len(placement.der_buses), bool))

    @property
    def switches(self) -> Flags:
        """Whether each branch is closed, then whether each DER is available."""
        return self._switches

    @switches.setter
    def switches(self, flags: Flags) -> None:
        self.switch(*np.split(flags, [len(self.network.from_bus)]))

    def switch(self, closed: Flags, available: Flags) -> None:
        """Take a new state of the branches and DERs. A returning inverter starts from its bus's voltage."""
        cut_off = self.network.cut_off_buses(closed)
        if len(cut_off):
            raise Collapse(f"the open branches cut off bus {', '.join(map(str, cut_off[:10]))}")
        active = self.placement.forming & available
        if not active.any():
            raise Collapse("no grid-forming inverter is left")
        self.closed, self.available = closed.copy(), available.copy()
        self._switches = np.concatenate([closed, available])
        self.equations = PowerEquations(self.network.admittance(closed))
        self._corridors = self.network.corridor_admittances(
            self.placement.flow_from, self.placement.flow_to, closed
        )
        constants = self.oscillators
        oscillators = Oscillators(
            constants.nominal_squared[active], constants.xi[active], constants.gain[active]
        )
        formers = self.placement.der_buses[active]
        self.steady = SteadyState(self.equations, formers, oscillators, self.log_voltage)
        self.dynamics = Dynamics(self.equations, formers, oscillators, self.log_voltage, self.tolerance)

    def schedule(self, der_power: Complexes, load: Complexes) -> Complexes:
        """Each bus's setpoint (or, for PV, real power) less its load."""
        scheduled = -load
        scheduled[self.placement.der_buses] += der_power * self.available
        return scheduled

    def start(self, scheduled: Complexes) -> None:
        """Come to rest, and linearise there."""
        self.advance(scheduled, None)
        self.switch(self.closed, self.available)

    def advance(self, scheduled: Complexes, duration: float | None) -> None:
        """Integrate for `duration` seconds, or go straight to rest if that is None."""
        try:
            with np.errstate(all="ignore"):
                if duration is None:
                    log_voltage, slip = self.steady.settle(self.log_voltage, self.slip, scheduled)
                else:
                    log_voltage, slip = self.dynamics.advance(self.log_voltage, scheduled, duration)
        except (NoSolution, np.linalg.LinAlgError):
            cause = "voltage collapse: the network cannot carry these loads and injections"
            raise Collapse(f"{cause} (last lowest voltage: {self._lowest(self.log_voltage)})") from None
        if log_voltage.real.min() < math.log(COLLAPSE_PU):
            raise Collapse(f"voltage collapse: {self._lowest(log_voltage)}")
        self._check_synchronism(log_voltage.imag)
        self.log_voltage, self.slip = log_voltage, slip

    def outputs(self) -> Floats:
        """Frequency in Hz, watched voltages and watched active flows."""
        voltage, where = np.exp(self.log_voltage), self.placement
        near, (own, mutual) = voltage[where.flow_from], self._corridors
        flows = (near * (own * near + mutual * voltage[where.flow_to]).conj()).real
        frequency = self.frequency_hz + self.slip / math.tau
        return np.concatenate([[frequency], np.abs(voltage[where.watched_buses]), flows])

    def inverter_power(self, load: Complexes) -> Complexes:
        return (self.equations.power(self.log_voltage) + load)[self.placement.der_buses] * self.available

    def sensitivity(self) -> Floats:
        """The steady-state derivative of the outputs by the setpoints, at the present voltages."""
        where, voltage = self.placement, np.exp(self.log_voltage)
        rows = np.concatenate([2 * where.der_buses, 2 * where.der_buses + 1])
        moves, slip = self.steady.response(self.log_voltage, self.slip, rows)
        voltages = np.abs(voltage[where.watched_buses, None]) * moves[where.watched_buses].real
        near, far = moves[where.flow_from], moves[where.flow_to]
        own, mutual = self._corridors
        own_power = np.abs(voltage[where.flow_from]) ** 2 * own.conj()
        mutual_power = voltage[where.flow_from] * (mutual * voltage[where.flow_to]).conj()
        flows = (2 * own_power[:, None] * near.real + mutual_power[:, None] * (near + far.conj())).real
        return np.vstack([slip / math.tau, voltages, flows]) * np.tile(self.available, 2)

    def _lowest(self, log_voltage: Complexes) -> str:
        bus = log_voltage.real.argmin()
        return f"{math.exp(log_voltage.real[bus]):.3f} pu at bus {self.network.bus_numbers[bus]}"

    def _check_synchronism(self, angle: Floats) -> None:
        network = self.network
        across = np.abs(angle[network.from_bus] - angle[network.to_bus] - network.shift) * self.closed
        branch = across.argmax()
        if across[branch] > math.pi:
            start, end = network.bus_numbers[[network.from_bus[branch], network.to_bus[branch]]]
            raise Collapse(f"loss of synchronism: the angle across line {start}-{end} passed 180°")
