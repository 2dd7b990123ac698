"""An iterated extended Kalman filter of a string, its weather and its DC link. docs/pv.md has the equations.

    predict    x ← f(x)                           P ← F·(P + Q)·Fᵀ
    correct    x ← x + P·Hᵀ·e/S                   P ← P − P·Hᵀ·H·P/S        S = H·P·Hᵀ + r

Each sample corrects twice: by the voltage, and then by the power, with the innovation e and its variance S.

The open-circuit voltage is a state of its own, beside the light. A curtailed array's samples fix it very
precisely and the light only roughly. As a product of other states, its linearisation would turn with every
correction of the light, and the filter would learn what it has not seen.

For the filter, see
Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation" (2001).
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .limits import VoltageLimits
from .string_curve import CurveBranch, Peak

(
    LIGHT,  # ln L
    TREND,  # of ln L, per s
    OPEN_CIRCUIT,  # u
    COOLING,  # du/dt for causes other than the light, such as wind
    HEATING,  # −du/dt for each unit of light above the felt light
    FAST_HEATING,  # −du/dL: the part of the heating that has no lag
    FELT_LIGHT,  # L, lagged as the cells' temperature is
    SOFTNESS,  # a
    RESISTANCE,  # R
    SHUNT,  # g
    SHADED,  # f; exactly 0 in a filter that assumes no shade
    DIMMING,  # ln s
    VOLTAGE,  # v
    SETPOINT,  # the controller's voltage setpoint, which the fitter is not told
    RESPONSE,  # share of the way to its command that v goes in a sample
    LATENESS,  # share of a step of the command by which v falls short, since it acts late
    LAST_TREND,  # the trend before the last correction
) = range(SIZE := 17)
# Each state's standard deviation before the first sample, and its bounds. The shape's cover the CEC table.
_PRIORS = {
    LIGHT: (1.0, -20.0, 1.0),
    TREND: (0.03, -1.0, 1.0),
    OPEN_CIRCUIT: (0.08, 0.2, 1.5),
    COOLING: (1e-4, -0.01, 0.01),
    HEATING: (3e-4, -1e-3, 0.01),
    FAST_HEATING: (0.01, -0.01, 0.15),
    FELT_LIGHT: (0.0, 0.0, 3.0),
    SOFTNESS: (0.004, 0.025, 0.07),
    RESISTANCE: (0.025, 0.0, 0.25),
    SHUNT: (0.09, 1e-3, 0.45),
    SHADED: (0.0, 0.0, 0.85),
    DIMMING: (0.0, -4.0, -0.25),
    VOLTAGE: (0.3, 0.0, 1.5),
    SETPOINT: (0.3, -1.0, 2.0),
    RESPONSE: (0.25, 0.1, 1.02),
    LATENESS: (0.4, -0.02, 1.02),
    LAST_TREND: (0.0, -1.0, 1.0),
}
PRIOR_STD, LOWEST, HIGHEST = np.array([_PRIORS[state] for state in range(SIZE)]).T.copy()
# Random walks, in a second.
DRIFTS = {LIGHT: 1e-3, COOLING: 3e-6, SOFTNESS: 1e-5, RESISTANCE: 1e-5, RESPONSE: 3e-4, LATENESS: 3e-4}
SHADED_DRIFT, DIMMING_DRIFT = 5e-4, 0.02
# A bypassed module takes away its own voltage, and the drop of its diodes, about 1.5 V in 35 V.
BYPASSED = 1.04
TREND_TIME_S = 6.0  # a cloud's edge passes in about this time
THERMAL_TIME_S = 200.0
# Warming by 1 K lowers u by 0.33 % and raises a by as much, and a is about 0.042.
SOFTENING = 0.042
# The link is taken to miss a move by this share of it.
LINK_ERROR = 0.02
# The standard deviation that the link's constants get back when it surprises, in a move of at least this
# size.
LINK_DOUBT, LARGE_MOVE = 0.1, 0.05
# An innovation beyond this many standard deviations is a step: of the setpoint, or of the light.
GATE = 4.0
# Less power than this, over the light, is open circuit.
OPEN_POWER = 1e-3
# A linearisation holds for a residual of this share of the straight span, and these corrections of ln L and
# u.
STRAIGHT, LIGHT_REACH, VOLTAGE_REACH = 0.3, 0.1, 0.01
MAX_ITERATIONS, CONVERGED = 12, 2e-3
# Below this ∂u/∂ln L, the heating hides the light from the open-circuit voltage.
LEAST_LEVER = 0.01
# Between two corrections, the shunt may dip below its bound. The curve needs it positive.
LEAST_SHUNT = 1e-4


class StringSample(NamedTuple):
    voltage: float
    power: float
    offset: float  # the trim and the probe that were in force since the sample before
    offset_step: float  # their change at that sample
    setpoint_step: float  # the change of the controller's setpoint that is expected there
    setpoint_variance: float  # of the real change, about that
    link_error: float = LINK_ERROR


class StringNoise(NamedTuple):
    """Variances."""

    voltage: float  # of a sample, over its square
    power: float  # likewise
    power_floor: float  # added to that of the power
    cloud: float  # that the light's trend gains in a second
    temperature: float  # that u gains in a second


class Innovation(NamedTuple):
    miss: float  # e
    variance: float  # S
    sensor_variance: float  # r
    by_voltage: float = 1.0  # the measurement's derivatives
    by_light: float = 0.0


def branches_of(x: list[float]) -> tuple[CurveBranch, ...]:
    """The curve of a state. In shade, the branch of the high voltages is the second."""
    light, u, g, shaded = math.exp(x[LIGHT]), x[OPEN_CIRCUIT], max(x[SHUNT], LEAST_SHUNT), x[SHADED]
    bright = CurveBranch(
        light, u, light * (1 - g * u), x[SOFTNESS], x[RESISTANCE], g, 1 - BYPASSED * shaded, 0.0
    )
    if shaded <= 0:
        return (bright,)
    return bright, CurveBranch(light * math.exp(x[DIMMING]), *bright[1:-2], shaded, light)


def shade_of(mean: Floats) -> float:
    """The share of the string's light that the shade takes."""
    return -mean.item(SHADED) * math.expm1(mean.item(DIMMING))


def bypass_voltage(bright: CurveBranch, dim: CurveBranch) -> float:
    """Where the two branches meet."""
    return bright.share * bright.voltage_at(bright.light, dim.light)


def linearise(x: list[float], branch: CurveBranch, diode: float) -> tuple[float, float, float, list[float]]:
    """The voltage and the power at a point, the power over which the curve is straight there, and H = ∂p/∂x.

    A state that raises v by δ at a fixed current raises p by δ·v/stiffness at a fixed voltage.
    """
    voltage, current, stiffness, conductance = branch.point(diode)
    gradient, lever = branch.gradient(branch.light, diode, current), voltage / stiffness
    H, weight = [0.0] * SIZE, lever * branch.share
    H[LIGHT], H[OPEN_CIRCUIT] = weight * gradient[0], weight * gradient[1]
    H[SOFTNESS], H[SHUNT] = weight * gradient[2], weight * gradient[3]
    H[RESISTANCE], H[VOLTAGE] = -weight * current, current - lever
    if branch.brighter:
        other = branch.diodes_at(branch.brighter, current)[0]
        H[DIMMING], H[SHADED], H[RESISTANCE] = weight * gradient[4], lever * (diode - other), -lever * current
        gradient = branch.gradient(branch.brighter, other, current)
        for state, derivative in zip((LIGHT, OPEN_CIRCUIT, SOFTNESS, SHUNT), gradient, strict=False):
            H[state] += (lever - weight) * derivative
    elif x[SHADED]:
        H[SHADED] = -lever * BYPASSED * voltage / branch.share
    return voltage, voltage * current, voltage * conductance * branch.softness, H


class StringFilter:
    """Works in place on the arrays that it is given."""

    def __init__(self, mean: Floats, covariance: Floats, seconds: float, limits: VoltageLimits) -> None:
        self.mean, self.covariance = mean, covariance
        self._seconds, self._limits = seconds, limits
        self._trend_kept = math.exp(-seconds / TREND_TIME_S)
        self._warmth_kept = math.exp(-seconds / THERMAL_TIME_S)
        self._F, self._Q = F, Q = np.eye(SIZE), np.zeros((SIZE, SIZE))
        F[LIGHT, TREND] = F[OPEN_CIRCUIT, COOLING] = seconds
        F[TREND, TREND], F[COOLING, COOLING] = self._trend_kept, self._warmth_kept
        for state, drift in DRIFTS.items():
            Q[state, state] = seconds * drift**2

    def branches(self, ahead: float = 0.0) -> tuple[CurveBranch, ...]:
        """The curve that is expected in `ahead` seconds."""
        x = self.mean.tolist()
        rise = min(ahead * x[TREND], 1.0)
        x[OPEN_CIRCUIT] += rise * (x[SOFTNESS] - x[FAST_HEATING] * math.exp(x[LIGHT]))
        x[LIGHT] += rise
        return branches_of(x)

    def peaks(self) -> list[Peak]:
        return [branch.peak(self._limits) for branch in branches_of(self.mean.tolist())]

    def peak_variance(self, peak: Peak) -> float:
        H = linearise(self.mean.tolist(), peak.branch, peak.diode)[3]
        H[VOLTAGE] = 0.0
        gradient = np.array(H)
        return abs(float(self.covariance.dot(gradient).dot(gradient)))

    def predict(self, sample: StringSample, noise: StringNoise) -> None:
        x, P, F, Q, dt = self.mean.tolist(), self.covariance, self._F, self._Q, self._seconds
        self._move_weather(x)
        link_variance = self._move_link(x, sample)
        self.mean[:] = x
        Q[TREND, TREND], Q[OPEN_CIRCUIT, OPEN_CIRCUIT] = dt * noise.cloud, dt * noise.temperature
        Q[SETPOINT, SETPOINT] = sample.setpoint_variance
        Q[SHADED, SHADED] = dt * SHADED_DRIFT**2 if x[SHADED] else 0.0
        Q[DIMMING, DIMMING] = dt * DIMMING_DRIFT**2 if x[SHADED] else 0.0
        F.dot(P + Q).dot(F.T, out=P)
        P[VOLTAGE, VOLTAGE] += link_variance

    def _move_weather(self, x: list[float]) -> None:
        """The light follows its trend. u follows the light at once, and the cells' temperature slowly."""
        F, dt = self._F, self._seconds
        light, rise = math.exp(x[LIGHT]), dt * x[TREND]
        excess, fast = light - x[FELT_LIGHT], x[FAST_HEATING] * light
        cooling = dt * (x[COOLING] - x[HEATING] * excess) - fast * rise
        lever = x[SOFTNESS] - fast  # ∂u/∂ln L
        # Samples fix lever·trend, so the last correction of the trend is as uncertain as the lever is.
        turn = (x[LAST_TREND] - x[TREND]) * lever / (lever * lever + LEAST_LEVER**2)
        by_lever = dt * turn, self._trend_kept * turn, rise + dt * lever * turn
        F[LIGHT, SOFTNESS], F[TREND, SOFTNESS], F[OPEN_CIRCUIT, SOFTNESS] = by_lever
        F[LIGHT, FAST_HEATING], F[TREND, FAST_HEATING] = -light * by_lever[0], -light * by_lever[1]
        F[OPEN_CIRCUIT, FAST_HEATING], F[OPEN_CIRCUIT, HEATING] = -light * by_lever[2], -dt * excess
        F[OPEN_CIRCUIT, TREND], F[OPEN_CIRCUIT, LIGHT] = dt * lever, -dt * x[HEATING] * light - fast * rise
        x[LIGHT] += rise
        x[LAST_TREND] = x[TREND] = self._trend_kept * x[TREND]
        x[OPEN_CIRCUIT] += x[SOFTNESS] * rise + cooling
        x[SOFTNESS] -= SOFTENING * cooling
        x[COOLING] *= self._warmth_kept
        x[FELT_LIGHT] += (1 - self._warmth_kept) * excess

    def _move_link(self, x: list[float], sample: StringSample) -> float:
        """v ← v + response·(command − v) − lateness·step. Returns the variance of that model's error."""
        F, response, step = self._F, x[RESPONSE], sample.offset_step + sample.setpoint_step
        x[SETPOINT] += sample.setpoint_step
        command, (low, high) = x[SETPOINT] + sample.offset, self._limits
        free = low <= command <= high
        command = command if free else self._limits.clip(command)
        gap = command - x[VOLTAGE]
        F[VOLTAGE, VOLTAGE], F[VOLTAGE, RESPONSE] = 1 - response, gap
        F[VOLTAGE, SETPOINT], F[VOLTAGE, LATENESS] = response * free, -step
        x[VOLTAGE] += response * gap - x[LATENESS] * step
        # A command beyond open circuit speeds some links up, and others not.
        beyond = command - x[OPEN_CIRCUIT] if command > x[OPEN_CIRCUIT] else 0.0
        return (sample.link_error * gap) ** 2 + (response * beyond) ** 2

    def correct(self, sample: StringSample, noise: StringNoise) -> tuple[Innovation, Innovation | None]:
        """The innovations of the voltage and, unless the string is at open circuit, of the power."""
        if sample.power > OPEN_POWER * math.exp(self.mean.item(LIGHT)):
            return self._correct_voltage(sample, noise), self._correct_power(sample, noise)
        branch = self.branches()[-1]
        beyond = self.mean.item(VOLTAGE) - branch.point(branch.open_diode())[0]
        if beyond < 0:
            innovation = self._correct_voltage(sample, noise)
            power = self._correct_power(sample, noise)
            # The command was at least at open circuit, and may have been anywhere beyond.
            self.covariance[SETPOINT, SETPOINT] += power.variance / power.by_voltage**2
            return innovation, None
        # The voltage has left its command: no current flows to raise it beyond open circuit.
        self.covariance[VOLTAGE, VOLTAGE] += PRIOR_STD[OPEN_CIRCUIT] ** 2 + beyond**2
        self._correct_power(sample, noise)
        return self._correct_voltage(sample, noise), None

    def _keep_bounds(self) -> None:
        """Project onto the bounds. Clipping one state alone would spoil what it explains with the others.

        A correction of less than a standard deviation cannot go far outside, and is spared this.
        """
        x, P = self.mean, self.covariance
        outside = (x < LOWEST) | (x > HIGHEST)
        if np.count_nonzero(outside):
            for state in np.flatnonzero(outside).tolist():
                excess = x[state] - min(max(x[state], LOWEST[state]), HIGHEST[state])
                x -= P[state] * (excess / (abs(P[state, state]) + 1e-18))
            x[:] = _bounded(x)

    def allow_light_step(self, variance: float) -> None:
        """The light's logarithm may have stepped, and the open-circuit voltage with it."""
        step = self._light_step()
        self.covariance += variance * np.outer(step, step)

    def doubt_link(self) -> None:
        """Let the link's constants be learned anew."""
        for state in RESPONSE, LATENESS:
            self.covariance[state, state] = max(self.covariance[state, state], LINK_DOUBT**2)

    def _light_step(self) -> Floats:
        step = np.zeros(SIZE)
        step[LIGHT], step[OPEN_CIRCUIT] = 1.0, self.mean[SOFTNESS]
        return step

    def _correct_voltage(self, sample: StringSample, noise: StringNoise) -> Innovation:
        P, r = self.covariance, noise.voltage * sample.voltage**2
        e, S = sample.voltage - self.mean.item(VOLTAGE), P.item(VOLTAGE, VOLTAGE) + r
        innovation = Innovation(e, S, r)
        if e * e > GATE**2 * S:
            if abs(sample.offset_step) > LARGE_MOVE:
                P[VOLTAGE, VOLTAGE] += e * e - S
                self.doubt_link()
            else:
                P[VOLTAGE : SETPOINT + 1, VOLTAGE : SETPOINT + 1] += e * e - S
            S = e * e
        PH = P[VOLTAGE]
        self.mean += PH * (e / S)
        self._narrow(PH, S)
        if e * e > S > 2 * r:
            self._keep_bounds()
        return innovation

    def _correct_power(self, sample: StringSample, noise: StringNoise) -> Innovation:
        """Linearises at the prediction, which is free of this sample's noise, unless that is far off."""
        prior, P = self.mean, self.covariance
        r, current = noise.power * sample.power**2 + noise.power_floor, sample.power / sample.voltage
        estimate = prior
        for iteration in range(MAX_ITERATIONS):
            x = estimate.tolist()
            branches = branches_of(x)
            branch = branches[x[SHADED] > 0 and x[VOLTAGE] > bypass_voltage(*branches)]
            voltage, power, straight, gradient = linearise(x, branch, branch.diode_near(x[VOLTAGE], current))
            H = np.array(gradient)
            e = residual = sample.power - power - gradient[VOLTAGE] * (x[VOLTAGE] - voltage)
            e += float(H.dot(estimate - prior)) if iteration else 0.0
            PH = P.dot(H)
            S = abs(float(H.dot(PH))) + r
            by_light = gradient[LIGHT] + x[SOFTNESS] * gradient[OPEN_CIRCUIT]
            innovation, step = Innovation(e, S, r, gradient[VOLTAGE], by_light), 0.0
            if e * e > GATE**2 * S:
                step = (e * e / GATE**2 - S) / by_light**2
                PH, S = PH + step * by_light * self._light_step(), e * e / GATE**2
            before, estimate = estimate, prior + PH * (e / S)
            if (
                abs(residual) < STRAIGHT * straight
                and abs(estimate.item(LIGHT) - x[LIGHT]) < LIGHT_REACH
                and abs(estimate.item(OPEN_CIRCUIT) - x[OPEN_CIRCUIT]) < VOLTAGE_REACH
            ):
                break
            if iteration == MAX_ITERATIONS - 1 or abs(_bounded(estimate) - before).max() < CONVERGED:
                break
            # After a few steps, it may be hopping between the branches.
            estimate = _bounded(estimate if iteration < 3 else (estimate + before) / 2)
        if step:
            self.allow_light_step(step)
        prior[:] = estimate
        self._narrow(PH, S)
        if e * e > S or iteration or x[SHADED]:
            self._keep_bounds()
        return innovation

    def _narrow(self, PH: Floats, S: float) -> None:
        """P ← P − P·Hᵀ·H·P/S"""
        root = PH * S**-0.5
        self.covariance -= root[:, None].dot(root[None])


def _bounded(mean: Floats) -> Floats:
    return np.minimum(np.maximum(mean, LOWEST), HIGHEST)
