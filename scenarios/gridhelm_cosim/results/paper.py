"""The claims of Zholbaryssov and Domínguez-García (arXiv 2102.01797, section V), tried on a run."""

import numpy as np

from ..studies import Study
from .summary import Finding, count_held, error_ratios, target_errors
from .units import number, percent
from .writer import Outcome

# The paper's own figures: its share of good predictions, and its mean eigenvalues of ΣΔuΔuᵀ.
PREDICTED, EIGENVALUES = (0.8, 0.9), (0.0025, 0.54)
# Where it says only "close" or "much", these are our readings: the relative error of S, how many times more
# P moves the frequency than Q does, and the capacity's error as a share of the rating.
S_ERROR, P_OVER_Q, CAPACITY_ERROR = 0.2, 5.0, 0.05
# An eigenvalue below this share of the largest is rounding.
SINGULAR = 1e-9


def claims(study: Study, run: Outcome, free: Outcome | None) -> list[Finding]:
    """Those that the run has the figures for. `free` is a whole run without control."""
    metrics, found = run.metrics, []

    def claim(topic: str, holds: bool, text: str) -> None:
        found.append(
            Finding(topic, f"{'Holds' if holds else 'Does not hold'}. {text}", "good" if holds else "bad")
        )

    if errors := target_errors(study, metrics):
        held = count_held(study, errors)
        text = f"The paper keeps the outputs close to their targets. Here {held} of {len(errors)} are held"
        if free and (ratios := error_ratios(study, run, free)):
            text += f", with at most {percent(max(ratios.values()))} of the errors without control"
        claim("regulation", held == len(errors), text + ".")
    if metrics["violations"]:
        seconds = max(limit["time_s"] for limit in metrics["violations"].values())
        here = f"a limit is passed for {seconds:g} s" if seconds else "no limit is passed"
        claim("line limit", not seconds, f"The paper keeps the flow below its limit. Here {here}.")
    if (error := metrics["sensitivity_error"]) is not None:
        text = f"In the paper they settle within 20 s. From then on, ours are {percent(error)} off the truth."
        claim("sensitivities", error < S_ERROR, text)
    last = run.episodes.last_row
    p, q = (
        np.abs([last.get(f"sensitivity_{x}_{der.label}_hz_pu", 0.0) for der in study.der]).sum() for x in "pq"
    )
    if q > 0:
        text = f"In the paper P moves the frequency much more than Q. Here: {number(p / q)} times as much."
        claim("P and Q", p / q > P_OVER_Q, text)
    smallest, largest = metrics["excitation"].values()
    if largest:
        text = "The paper's steps excite every direction, with eigenvalues of {:g} and {:g}.".format(
            *EIGENVALUES
        )
        claim(
            "excitation",
            smallest > SINGULAR * largest,
            f"{text} Here: {number(smallest)} and {number(largest)}.",
        )
    if (share := metrics["prediction_share"]["frequency"]) is not None:
        text = "The paper predicts {:.0f} to {:.0f} % of".format(*np.multiply(100, PREDICTED))
        text += f" the frequency's changes to within 10 %. Here: {percent(share)}."
        claim("predictions", share >= PREDICTED[0], text)
    median, high = metrics["capacity_error"].values()
    if median is not None:
        text = f"The paper's estimate follows the available power. Here it is off by {percent(median)} of the"
        text += f" rating in the median, and by {percent(high)} at the 95th percentile."
        claim("PV capacity", median < CAPACITY_ERROR, text)
    return found


def verdict(found: list[Finding]) -> Finding:
    def topics(tone: str) -> str:
        return ", ".join(claim.topic for claim in found if claim.tone == tone)

    text = f"These claims of the paper hold in this run: {topics('good') or 'none'}."
    if failed := topics("bad"):
        text += f" These do not: {failed}."
    return Finding("Verdict", text, "bad" if failed else "good")
