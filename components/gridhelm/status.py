"""The bits of every FMU's `status` output."""

OK = 0
BAD_INPUT = 1
FROZEN = 2
SOLVER_FAILED = 4
DER_UNAVAILABLE = 8
TARGET_UNREACHABLE = 16
LIMIT_UNREACHABLE = 32
SAMPLES_SKIPPED = 64
FAILED = 128
BACKED_OFF = 256
NO_RESPONSE = 512
NOT_FOLLOWING = 1024

# The `y_std` of an output that answers too late to be forecast, or not at all.
NO_FORECAST = 999.0

MEANINGS = {
    BAD_INPUT: "an input is missing, not finite or absurd, and is being ignored",
    FROZEN: "a measurement has stopped moving, and is being ignored",
    SOLVER_FAILED: "the solver failed, and the last result is held",
    DER_UNAVAILABLE: "a DER is unavailable",
    TARGET_UNREACHABLE: "the targets cannot all be reached, and the best compromise is held",
    LIMIT_UNREACHABLE: "a one-sided limit cannot be kept in this step",
    SAMPLES_SKIPPED: "the host's step is longer than the period, so samples were skipped",
    FAILED: "the FMU cannot go on, and `message` says why",
    BACKED_OFF: "control made things worse, and has backed off",
    NO_RESPONSE: "an output answers too late, not at all or the wrong way, and is left to the grid",
    NOT_FOLLOWING: "a DER does not follow its setpoint",
}
