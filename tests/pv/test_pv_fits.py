import numpy as np
import pytest
from numpy.polynomial import Polynomial, polynomial

from gridhelm import status
from gridhelm.pv.array import Array, Module
from gridhelm.pv.concave import fit_concave
from gridhelm.pv.curve import Curve
from gridhelm.pv.fitter import Cadence, FitterSettings, Nameplate
from gridhelm.pv.probing import ProbingFitter
from gridhelm.pv.window import WindowFitter

DENSE = np.linspace(-1, 1, 2001)


def bend(coefficients):
    return Polynomial(coefficients).deriv(2)(DENSE).max()


def random_fit(degree, random):
    x = np.concatenate([[-1, 1], random.uniform(-1, 1, degree + 8)])
    bumps = Polynomial(random.normal(size=5) * [1, 1, 1, 0.5, 0.5])(x) - random.uniform(0, 3) * x**2
    return polynomial.polyvander(x, degree), bumps + 0.1 * random.normal(size=len(x))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_every_fit_is_concave_and_as_good_as_cvxpys(degree):
    random, bound = np.random.default_rng(degree), 0
    for _ in range(100 if degree == 4 else 15):
        basis, power = random_fit(degree, random)
        reference = fit_concave(basis, power, "cvxpy")
        for solver in "direct", "clarabel":
            fit = fit_concave(basis, power, solver)
            assert bend(fit) <= 1e-9
            np.testing.assert_allclose(basis @ fit, basis @ reference, atol=2e-4)
        bound += bend(np.linalg.lstsq(basis, power)[0]) > 0
    assert bound >= 2


@pytest.mark.parametrize("degree", [4, 6, 8])
def test_the_sum_of_squares_is_no_stricter_than_concavity(degree):
    """Concavity at 401 points is a looser constraint, which needs no theorem."""
    import cvxpy as cp

    basis, power = random_fit(degree, np.random.default_rng(3))
    power = power + 2 * basis[:, 4]
    coefficients = cp.Variable(degree + 1)
    bends = polynomial.polyvander(DENSE[::5], degree - 2) @ polynomial.polyder(np.eye(degree + 1), 2)
    cost = cp.Problem(
        cp.Minimize(cp.sum_squares(basis @ coefficients - power)), [bends @ coefficients <= 0]
    ).solve("CLARABEL")
    assert cost > 1.05 * np.linalg.lstsq(basis, power)[1][0]
    assert np.sum((basis @ fit_concave(basis, power) - power) ** 2) == pytest.approx(cost, rel=1e-3)


def test_the_guarded_newton_step_finds_the_high_voltage_root():
    random = np.random.default_rng(0)
    for _ in range(100):
        coefficients = fit_concave(*random_fit(4, random))
        curve, values = Curve(coefficients.tolist(), 800, 1200), Polynomial(coefficients)(DENSE)
        peak_x, peak = curve.peak()
        assert peak == pytest.approx(values.max(), abs=1e-5)
        wanted = random.uniform(values[-1] - 0.3, peak + 0.3)
        voltage = curve.voltage_for(wanted, peak_x)
        assert 1000 + 200 * peak_x - 1e-9 <= voltage <= 1200
        assert curve.power(voltage) == pytest.approx(np.clip(wanted, values[-1], peak), abs=1e-8)


def make(kind, array, **settings):
    nameplate = Nameplate(1.0, array.rated_open_circuit, array.rated_peak_voltage)
    return kind(
        nameplate, Cadence(0.2, 5) if kind is ProbingFitter else Cadence(1.0, 1), FitterSettings(**settings)
    )


@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_a_sweep_gives_the_window_fitter_the_capacity(degree):
    array = Array(Module(), 1.0)
    fitter = make(WindowFitter, array, degree=degree, shape_weight=0.01)
    array.expose(600, 25)
    for index, voltage in enumerate(np.linspace(900, 1150, 10)):
        fitter.update(index, *array.operate(voltage), -1)
    assert fitter.capacity == pytest.approx(array.available, abs=0.02 if degree == 2 else 0.004)


@pytest.mark.parametrize("degree", [2, 4, 8])
def test_a_window_at_one_voltage_still_gives_a_sound_estimate(degree):
    array = Array(Module(), 1.0)
    fitter = make(WindowFitter, array, degree=degree)
    array.expose(700, 25)
    for index in range(15):
        fitter.update(index, *array.operate(1050), -1)
    assert fitter.capacity == pytest.approx(array.available, abs=0.08)


@pytest.mark.parametrize("kind", [WindowFitter, ProbingFitter])
@pytest.mark.parametrize("seed", range(3))
def test_any_samples_give_a_concave_curve_and_a_capacity_within_the_rating(kind, seed):
    random, fitter = np.random.default_rng(seed), make(kind, Array(Module(), 1.0))
    for index in range(600):
        sample = random.uniform([0, -0.1, 0], [1700, 2, 1.5])
        sample[random.random(3) < 0.05] = random.choice([np.nan, np.inf, -1e300, 0.0])
        fitter.update(index, *sample.tolist())
        assert 0 <= fitter.capacity <= 1 and fitter.low < fitter.high
        assert bend(fitter.coefficients) <= 1e-8
        assert abs(fitter.trim) + abs(fitter.probe) < 2


def follow(module, light, setpoint, seconds=200, temperature=25, spoil=None, seed=1, off=()):
    """A robust fitter on a noisy array. By period: capacity error, power error, probing's shift, status."""
    array, random = Array(module, 1.0), np.random.default_rng(seed)
    fitter, rows = make(ProbingFitter, array), []
    array.expose(light(0), temperature)
    voltage, power = array.operate(array.voltage_for(setpoint))
    for second in range(seconds):
        shift, scans = 0.0, fitter.scans
        for phase in range(5):
            sample = (voltage, power) * (1 + 0.002 * random.normal(size=2))
            flags = fitter.update(
                5 * second + phase, *(spoil(second, sample) if spoil else sample).tolist(), setpoint
            )
            if phase == 0:
                error, voltage_set = fitter.capacity - array.available, array.voltage_for(setpoint)
            array.expose(light(second + 0.2 * (phase + 1)), temperature)
            unprobed = voltage_set + fitter.trim * array.rated_open_circuit
            unprobed += 1e4 * (second in off)
            voltage, power = array.operate(unprobed + fitter.probe * array.rated_open_circuit)
            shift += (power - array.operate(unprobed)[1]) / 5
        rows.append((error, power - min(setpoint, array.available), shift * (fitter.scans == scans), flags))
    return np.array(rows).T


def clouds(time):
    return 600 + 250 * np.sin(time / 6) + 60 * np.sin(time / 2.3)


@pytest.mark.parametrize("setpoint", [0.25, 0.5, 1.0])
@pytest.mark.parametrize(
    ("module", "temperature"),
    [(Module(), 25), (Module(), 60), (Module(8.89, 2.8e-12, 0.445, 198, 1.549), 0)],
    ids=["nameplate", "hot", "another module, cold"],
)
def test_robust_follows_the_capacity_under_clouds_while_curtailed(module, temperature, setpoint):
    error, miss, shift, _ = np.abs(follow(module, clouds, setpoint, temperature=temperature))
    assert np.median(error) < 0.02 and np.percentile(error, 95) < 0.08
    assert np.percentile(miss, 95) < 0.01
    assert shift.max() < 0.01


def test_robust_wakes_up_at_dawn():
    error, *_ = follow(Module(), lambda time: min(max(10 * (time - 30), 0), 700), 0.3)
    assert not error[:30].any()
    assert np.abs(error[-50:]).mean() < 0.02


@pytest.mark.parametrize("flag", [status.BAD_INPUT, status.FROZEN])
def test_robust_recovers_from_a_sensor_fault(flag):
    def spoil(second, sample):
        if 60 <= second < 80:
            sample[1] = np.nan if flag == status.BAD_INPUT else 0.4
        return sample

    error, _, _, flags = follow(Module(), clouds, 0.4, 120, spoil=spoil)
    assert set(flags[62:80]) == {flag} and not flags[:60].any() and not flags[80:].any()
    assert np.abs(error[82:]).mean() < 0.02


@pytest.mark.parametrize("setpoint", [0.0, 0.3])
def test_robust_does_not_wind_up_while_the_array_is_switched_off(setpoint):
    error, miss, *_ = follow(Module(), clouds, setpoint, 140, off=range(50, 95))
    assert np.abs(miss[96:]).max() < 0.03 and np.abs(error[-20:]).mean() < 0.02


def test_robust_leaves_a_voltage_alone_that_does_not_answer():
    """Recorded samples: the voltage swings by itself, whatever the trim and the probe say."""
    array = Array(Module(), 1.0)
    fitter = make(ProbingFitter, array)
    array.expose(700, 40)
    for index in range(500):
        fitter.update(index, *array.operate(950 + 120 * np.sin(index / 30)), 0.3)
    assert fitter.capacity == pytest.approx(array.available, abs=0.02)
    assert fitter.trim == 0 and fitter.scans <= 2
