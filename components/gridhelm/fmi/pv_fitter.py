"""The PVFitter FMU."""

from ..layout import UNCONNECTED
from ..pv.fitter import PEAK_RANGE, Cadence, FitterSettings, Nameplate
from ..pv.probing import ProbingFitter
from ..pv.window import WindowFitter
from .axes import CURVE_AXIS
from .loader import Refusal, require
from .ports import Port, setting_ports
from .pv_limits import voltage_limit_ports, voltage_limits
from .sampled import CLOCK_PORTS, SampledSlave
from .slave import Config

METHODS = {"robust": ProbingFitter, "paper": WindowFitter}
# Those that take several samples in a control period.
PROBING = [name for name, kind in METHODS.items() if issubclass(kind, ProbingFitter)]


class PVFitter(SampledSlave):
    """Learns one array's power-voltage curve and its capacity from DC voltage and power."""

    STATE = ("clock", "fitter")

    @classmethod
    def declare(cls, config: Config) -> list[Port]:
        plate = ("rating", "open_circuit_voltage", "peak_voltage", "degree", "solver")
        return [
            Port("pv_voltage", "input", "Measured DC voltage", "V"),
            Port("pv_power", "input", "Measured power", "pu"),
            Port(
                "pv_power_set",
                "input",
                "robust: power to hold by the trim; −1 for no trim",
                "pu",
                UNCONNECTED,
            ),
            Port(
                "pv_capacity",
                "output",
                "Estimated capacity, from 0 to the rating",
                "pu",
                initial_from=("rating",),
            ),
            Port("pv_capacity_rate", "output", "robust: trend of the capacity", "pu/s"),
            Port("pv_capacity_std", "output", "robust: standard deviation of the capacity", "pu"),
            Port(
                "pv_curve", "output", "Concave fit of the power", "pu", axes=(CURVE_AXIS,), initial_from=plate
            ),
            Port(
                "pv_curve_low", "output", "Voltage at which the curve's x is −1", "V", initial_from=plate[1:3]
            ),
            Port(
                "pv_curve_high", "output", "Voltage at which the curve's x is 1", "V", initial_from=plate[1:3]
            ),
            Port(
                "pv_voltage_trim", "output", "robust: add to the DC voltage setpoint, to hold the power", "V"
            ),
            Port(
                "pv_voltage_probe",
                "output",
                "robust: add to the DC voltage setpoint, to probe the curve",
                "V",
            ),
            Port("pv_scans", "output", "robust: scans of the whole curve so far", start=0),
            Port("method", "parameter", "Fitting method", start="robust", choices=tuple(METHODS)),
            *CLOCK_PORTS,
            Port("control_period", "parameter", "The controller's period", "s", 1.0, low=1e-6, high=1e6),
            Port("rating", "parameter", "Nameplate power", "pu", 1.0, low=1e-12, high=1e9),
            Port(
                "open_circuit_voltage",
                "parameter",
                "Nameplate open-circuit voltage",
                "V",
                1188.0,
                low=0.1,
                high=1e6,
            ),
            Port(
                "peak_voltage",
                "parameter",
                "Nameplate voltage of maximum power",
                "V",
                938.0,
                low=0.1,
                high=1e6,
            ),
            *voltage_limit_ports(),
            *setting_ports(FitterSettings),
        ]

    def construct(self) -> None:
        values = self.variables
        if values["solver"] == "cvxpy":
            require("solver cvxpy", "cvxpy")
        elif values["solver"] == "clarabel" or values["degree"] != 4:
            require(f"a fit of degree {values['degree']} by Clarabel", "clarabel", "scipy")
        nameplate = Nameplate(
            values["rating"], values["open_circuit_voltage"], values["peak_voltage"], *voltage_limits(values)
        )
        if not PEAK_RANGE[0] <= nameplate.peak_voltage / nameplate.open_circuit_voltage <= PEAK_RANGE[1]:
            raise Refusal(
                "parameter peak_voltage must be {} to {} of open_circuit_voltage".format(*PEAK_RANGE)
            )
        cadence = Cadence(values["period"], max(round(values["control_period"] / values["period"]), 1))
        self.clock = self.new_clock()
        self.fitter = METHODS[values["method"]](nameplate, cadence, self.settings(FitterSettings))
        self._published: object = None

    def begin(self) -> None:
        self.variables["pv_curve"] = 0.0
        self._publish()

    def retune(self) -> None:
        self.fitter.settings = self.settings(FitterSettings)

    def open_inputs(self) -> list[str]:
        """Its power starts at 0, but an array that has a voltage gives some, or at least some noise."""
        no_power = self.ports["pv_voltage"] > 0 and self.ports["pv_power"] == 0
        return [*super().open_inputs(), *(["pv_power"] if no_power else [])]

    def sample(self, index: int) -> int:
        ports = self.ports
        readings = float(ports["pv_voltage"]), float(ports["pv_power"]), float(ports["pv_power_set"])
        status = self.fitter.update(index, *readings)
        self._publish()
        return status

    def _publish(self) -> None:
        ports, fitter = self.ports, self.fitter
        watts, volts = fitter.nameplate.rating, fitter.nameplate.open_circuit_voltage
        ports["pv_voltage_trim"][()], ports["pv_voltage_probe"][()] = (
            fitter.trim * volts,
            fitter.probe * volts,
        )
        ports["pv_capacity"][()], ports["pv_capacity_rate"][()] = (
            fitter.capacity * watts,
            fitter.capacity_rate * watts,
        )
        ports["pv_capacity_std"][()] = fitter.capacity_std * watts
        if fitter.coefficients is not self._published:
            self._published, ports["pv_scans"][()] = fitter.coefficients, fitter.scans
            ports["pv_curve"][: len(fitter.coefficients)] = fitter.coefficients * watts
            ports["pv_curve_low"][()], ports["pv_curve_high"][()] = fitter.low * volts, fitter.high * volts
