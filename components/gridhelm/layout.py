"""All that the control components know of the plant: DERs, nameplate data and the kinds of outputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Indices
from .kinds import DER_KINDS, FLOW, FREQUENCY, OUTPUT_KINDS, VOLTAGE, DerKind, OutputKind

# The value of an optional power input that nothing is connected to.
UNCONNECTED = -1.0
# A typical grid-forming inverter's voltage droop on its own rating.
OWN_VOLTAGE_DROOP = 0.06
# The reactance between a machine's terminals and the grid, on its own rating: a transformer and some line.
MACHINE_REACTANCE = 0.2
# How far from 1 pu a voltage setpoint may go, unless its range is given.
VOLTAGE_SETPOINT_RANGE = 0.1
# No working DER gives this many times its rating.
ABSURD_LOADING = 5.0
# A line carries about this share of a DER's active power, however many DERs there are.
ACTIVE_ON_FLOW = 0.25
# On a feeder, a voltage follows about one in so many of the DERs: those on its own branch.
FEEDER_BRANCHES = 4


@dataclass(frozen=True)
class Layout:
    """Inputs are all active setpoints, then all second ones: reactive power, or a machine's voltage.

    Outputs are the frequency, the voltages, the active flows, and then those of `more_outputs`.
    """

    frequency_hz: float
    rating: Floats  # apparent power of each DER, pu
    pv: Indices  # the DERs that are PV arrays
    voltages: int
    flows: int
    kinds: tuple[str, ...] = ()  # of each DER; if left out, all but the arrays are grid-forming inverters
    more_outputs: tuple[str, ...] = ()  # their kinds
    connected: bool = False  # to a utility; where there is a breaker, its state at the start
    breaker: bool = False  # whether that can change
    twins: tuple[int, ...] = ()  # for each DER, the first one of its kind at its terminals
    terminals: tuple[int, ...] = ()  # for each DER, the output that is its own voltage; 0 for none
    storage: tuple[int, ...] = ()  # the DERs that have a state of charge

    @property
    def ders(self) -> int:
        return len(self.rating)

    @property
    def inputs(self) -> int:
        return 2 * len(self.rating)

    @property
    def outputs(self) -> int:
        return 1 + self.voltages + self.flows + len(self.more_outputs)

    @cached_property
    def der_kinds(self) -> list[DerKind]:
        names = self.kinds or ["pv" if der in self.pv else "forming" for der in range(self.ders)]
        return [DER_KINDS[name] for name in names]

    @cached_property
    def output_kinds(self) -> list[OutputKind]:
        more = [OUTPUT_KINDS[name] for name in self.more_outputs]
        return [FREQUENCY, *[VOLTAGE] * self.voltages, *[FLOW] * self.flows, *more]

    @cached_property
    def forming(self) -> Flags:
        """For each DER, whether it answers the frequency by a droop."""
        return np.array([kind.forms for kind in self.der_kinds])

    @cached_property
    def held(self) -> Flags:
        """For each output, whether its target and limits count in this state of the breaker."""
        return np.array([kind.is_held(self.connected) for kind in self.output_kinds])

    @cached_property
    def balance(self) -> Flags:
        """For each output, whether all active power moves it alike: the frequency, or else the exchange."""
        return np.array([kind.response(self.connected).mean[0] != 0 for kind in self.output_kinds])

    @cached_property
    def is_voltage(self) -> Flags:
        return np.array([kind.quantity == "voltage" for kind in self.output_kinds])

    @cached_property
    def is_power(self) -> Flags:
        """For each input, whether it is a power, and so counts against the rating. The rest are voltages."""
        return np.array([True] * self.ders + [kind.second == "q" for kind in self.der_kinds])

    @cached_property
    def input_centre(self) -> Floats:
        """The setpoints of an idle DER."""
        return np.where(self.is_power, 0.0, 1.0)

    @cached_property
    def input_rating(self) -> Floats:
        """How far each input can go from its centre."""
        return np.where(self.is_power, np.tile(self.rating, 2), VOLTAGE_SETPOINT_RANGE)

    @cached_property
    def input_power(self) -> Floats:
        """The power that one unit of each input amounts to: a voltage drives it through a reactance."""
        return np.where(self.is_power, 1.0, np.tile(self.rating, 2) / MACHINE_REACTANCE)

    @cached_property
    def twin_inputs(self) -> Indices:
        """For each input, the first that acts alike. A voltage setpoint acts through its own machine."""
        own, twins = np.arange(self.inputs), np.array(self.twins or range(self.ders))
        return np.where(self.is_power, np.append(twins, twins + self.ders), own)

    def pooled(self, matrix: Floats) -> Floats:
        """With each input's column replaced by the mean of its twins'."""
        if len(set(self.twins)) == len(self.twins):
            return matrix
        total = np.zeros_like(matrix.T)
        np.add.at(total, self.twin_inputs, matrix.T)
        return total[self.twin_inputs].T / np.bincount(self.twin_inputs)[self.twin_inputs]

    def per_output(self, frequency: float, voltage: float, flow: float) -> Floats:
        """A value for each output, by its quantity."""
        values = {"frequency": frequency, "voltage": voltage, "flow": flow}
        return np.array([values[kind.quantity] for kind in self.output_kinds])

    def plausible_outputs(self) -> tuple[Floats, Floats]:
        """No working grid gives a reading outside these bounds."""
        # A utility can supply far more than the DERs, which are then no measure of the flows.
        flow = (1000 if self.connected or self.breaker else 3) * float(self.rating.sum())
        hertz = self.frequency_hz
        return self.per_output(0.9 * hertz, 0.3, -flow), self.per_output(1.1 * hertz, 1.7, flow)

    def plausible_pv_power(self) -> tuple[Floats, Floats]:
        return -0.1 * self.rating[self.pv], 2 * self.rating[self.pv]

    def prior(self, frequency_droop: float, voltage_droop: float) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each sensitivity, from the composite droops.

        Power moves the grid alike whichever kind of DER gives it.
        """
        responses = [kind.response(self.connected) for kind in self.output_kinds]
        mean = np.repeat([response.mean for response in responses], self.ders, axis=1)
        spread = np.repeat([response.spread for response in responses], self.ders, axis=1)
        mean *= self.per_output(frequency_droop, voltage_droop, 1.0)[:, None]
        rating = np.tile(self.rating, 2)
        own_droop = OWN_VOLTAGE_DROOP / np.maximum(rating, 0.5 * self.rating.mean())
        scales = {"frequency": frequency_droop, "voltage": own_droop, "flow": 1.0}
        for row, kind, response in zip(spread, self.output_kinds, responses, strict=True):
            row *= scales[kind.quantity]
            row /= np.sqrt(self.ders) if response.local else 1
        voltages = self.is_voltage
        active, flows = spread[:, : self.ders], np.array([kind is FLOW for kind in self.output_kinds])
        active[flows] = np.maximum(active[flows], ACTIVE_ON_FLOW)
        if self.connected:
            spread[voltages] *= np.sqrt(min(FEEDER_BRANCHES / self.ders, 1.0))
        # The buses nearby follow a machine's voltage by about half.
        spread[np.ix_(voltages, ~self.is_power)] *= 0.5 * MACHINE_REACTANCE / OWN_VOLTAGE_DROOP
        if not self.connected:
            # A DER moves its own voltage far more than the others do.
            ders = np.flatnonzero(self.terminals)
            own = np.array(self.terminals, int)[ders], self.ders + ders
            mean[own] = np.maximum(mean[own], OWN_VOLTAGE_DROOP / 2 / self.rating[ders])
            spread[own] = np.maximum(spread[own], mean[own])
        return mean * self.input_power, spread * self.input_power
