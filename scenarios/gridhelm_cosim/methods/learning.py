"""The methods that ship as FMUs. They learn the plant from its measurements."""

from dataclasses import replace

from ..system.method import Method, Stage

_TOLD = "Nameplates and measurements"
ROBUST = Method(Stage("robust"), estimator=Stage("robust"), fitter=Stage("robust", fast=True), told=_TOLD)

# The paper's learners know no uncertainty, and its fitter does not move the array.
_CURVE = ("pv_capacity", "pv_capacity_rate", "pv_curve", "pv_curve_low", "pv_curve_high")
PAPER = Method(
    Stage("paper"),
    estimator=Stage(
        "paper", ports=("u", "y", "pv_power", "available", "breaker_closed", "S", "dy_predicted")
    ),
    fitter=Stage("paper", ports=("pv_voltage", "pv_power", *_CURVE)),
    told=_TOLD,
)
DITHER = replace(PAPER, controller=Stage("dither"))
