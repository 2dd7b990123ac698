"""Gensets: the two-axis machine with a round rotor, a first-order governor and a PI exciter.

All is in pu of the machine's rating. In the rotor's frame, whose real axis is the q axis, the voltage e
behind the transient reactance drives the current i = (e − v) / jX', and

    T'·de/dt  = E_fd − e − j·(X − X')·i           T'd0 for the real part, and T'q0 for the imaginary
    2H·dω/dt  = P_m − Re(e·conj(i))               ω is the speed less the nominal one, over that
    T·dP_m/dt = P_set − ω/R − P_m
    E_fd      = K_p·ε + K_i·∫ε dt                 ε = V_set − |v| − droop·Q
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Flags, Floats, Indices
from .dynamics import Dynamics
from .inverter import Oscillators
from .newton import NoSolution, PowerEquations

# Of the order of a small four-pole generator's: X and X' in pu, T'd0 and T'q0 in s.
REACTANCE, TRANSIENT_REACTANCE, D_AXIS_TIME, Q_AXIS_TIME = 2.0, 0.25, 1.5, 0.2
# With these, an open machine's voltage answers within about 0.1 s, and is restored within a few seconds.
EXCITER_GAIN, EXCITER_RATE = 20.0, 20.0
# The rows of the state: the rotor's angle, ω, the two parts of e, P_m, and the exciter's integral.
STATES = 6


@dataclass(frozen=True)
class Machines:
    """The constants of several machines."""

    ders: Indices  # their positions among the DERs
    buses: Indices
    rating: Floats
    nominal: Floats  # the nominal frequency, rad/s
    inertia: Floats  # H, s
    governor_lag: Floats  # T, s
    speed_droop: Floats  # R
    voltage_droop: Floats

    def among(self, chosen: Flags) -> "Machines":
        return Machines(*(getattr(self, item.name)[chosen] for item in fields(self)))

    @property
    def stiffness(self) -> Complexes:
        """At rest, the fall of P for each rad/s, plus j times that of Q for each pu of voltage."""
        return self.rating * (1 / (self.speed_droop * self.nominal) + 1j / self.voltage_droop)

    def at_rest(self, voltage: Floats, power: Complexes, slip: float) -> Floats:
        """The state that gives this power for good. Angles count from that of the terminal voltage."""
        current = (power / self.rating).conj() / voltage
        field = voltage + 1j * REACTANCE * current
        angle = np.angle(field)
        e = (voltage + 1j * TRANSIENT_REACTANCE * current) * np.exp(-1j * angle)
        return np.array([angle, slip / self.nominal, e.real, e.imag, power.real / self.rating, abs(field)])

    def flows(self, state: Floats, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The current in the rotor's frame, and the power at the terminals, in pu of the rating."""
        v = voltage * np.exp(-1j * state[0])
        i = (state[2] + 1j * state[3] - v) / (1j * TRANSIENT_REACTANCE)
        return i, v * i.conj()

    def rate(self, state: Floats, voltage: Complexes, scheduled: Complexes, frame: float) -> Floats:
        """`scheduled` is what each gives at the nominal frequency and 1 pu, and `frame` is in rad/s."""
        _, speed, e_q, e_d, mechanical, integral = state
        (i, power), wanted = self.flows(state, voltage), scheduled / self.rating
        error = 1 - abs(voltage) + self.voltage_droop * (wanted.imag - power.imag)
        pull = EXCITER_GAIN * error + integral - (e_q + 1j * e_d) - 1j * (REACTANCE - TRANSIENT_REACTANCE) * i
        return np.array(
            [
                self.nominal * speed - frame,
                (mechanical - power.real) / (2 * self.inertia),
                pull.real / D_AXIS_TIME,
                pull.imag / Q_AXIS_TIME,
                (wanted.real - speed / self.speed_droop - mechanical) / self.governor_lag,
                EXCITER_RATE * error,
            ]
        )


class MachineDynamics(Dynamics):
    """Machines beside the inverters. To the network, each is a current source behind its X'.

    Their swings are not stiff, and far from linear, so a general solver integrates them.
    """

    def __init__(
        self,
        machines: Machines,
        network: PowerEquations,
        formers: Indices,
        oscillators: Oscillators,
        start: Complexes,
        tolerance: float,
        utility_slip: float | None,
    ) -> None:
        self._machines, self._norton = machines, machines.rating / (1j * TRANSIENT_REACTANCE)
        self._incidence = np.arange(network.buses)[:, None] == machines.buses
        self._utility_source = 0.0 if network.source is None else network.source
        shunts = sparse.diags_array(self._incidence @ self._norton)
        equations = PowerEquations(sparse.csr_array(sparse.csr_array(network.admittance) + shunts))
        # The solver takes differences of the network's solutions, so those must be far finer than its steps.
        super().__init__(equations, formers, oscillators, start, 1e-4 * tolerance, utility_slip)
        self.tolerance = tolerance

    def swing(
        self, log_voltage: Complexes, state: Floats, scheduled: Complexes, own: Complexes, duration: float
    ) -> tuple[Complexes, float, Floats]:
        """The w, the slip and the machines' state. `own` is their part of what is scheduled."""
        from scipy.integrate import LSODA

        machines, formers, found = self._machines, self.formers, log_voltage.copy()
        self._scheduled, weight = scheduled - self._incidence @ own, machines.inertia * machines.rating

        def unpack(packed: Floats) -> tuple[Floats, float]:
            """Also solves the network. An island's frame turns with the machines' centre of inertia."""
            state = packed[2 * len(formers) :].reshape(STATES, -1)
            source = self._norton * (state[2] + 1j * state[3]) * np.exp(1j * state[0])
            self.equations.source = self._utility_source + self._incidence @ source
            found[formers] = packed[: 2 * len(formers)].view(np.complex128)
            found[:] = self.solve(found)
            mean = float(weight @ (machines.nominal * state[1]) / weight.sum())
            return state, mean if self.utility_slip is None else self.utility_slip

        def rate(time: float, packed: Floats) -> Floats:
            state, frame = unpack(packed)
            inverters = self.oscillators.rate(np.exp(2 * found.real[formers]), self._surplus[formers])
            rotors = machines.rate(state, np.exp(found[machines.buses]), own, frame)
            return np.append((inverters - 1j * frame).view(np.float64), rotors)

        # The Jacobian depends on the sources too, which a restored anchor would not know.
        self.move_anchor(log_voltage)
        state = state.copy()
        state[0] += log_voltage.imag[machines.buses]
        start = np.append(log_voltage[formers].view(np.float64), state)
        solver = LSODA(rate, 0.0, start, duration, rtol=0.1 * self.tolerance, atol=0.1 * self.tolerance)
        while solver.status == "running":
            solver.step()
        if solver.status == "failed":
            raise NoSolution
        state, slip = unpack(solver.y.copy())
        state[0] -= found.imag[machines.buses]
        return found, slip, state
