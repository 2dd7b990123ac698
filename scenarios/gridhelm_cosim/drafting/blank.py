"""The study that `gridhelm init --blank` writes, for a plant of the user's own."""

_STUDY = """\
# Your plant's nameplates and aims. Edit them, then: gridhelm build study.toml --standalone
period = 1  # seconds between two setpoints
grid = { frequency = "50 Hz" }
units = { power = "kW", voltage = "V", frequency = "Hz" }  # at the FMU's ports
fmu = { ports = "named" }  # inputs = ["targets", "pv_power"] would add inputs

# A table for each source. Its name goes into those of its ports. Like sources on one bus move alike.
[[der]]
name = "inverter"
bus = 1
kind = "forming"  # or "following", "pv", "machine"
rating = "100 kVA"
p = "50 %"  # the dispatch, which is also the first setpoint; or "50 kW"
frequency_droop = "1 %"  # what it loses at its rating; or "0.5 Hz"
voltage_droop = "5 %"

[[der]]
name = "battery"
bus = 2
kind = "following"
rating = "50 kVA"  # p_min, p_max, q_min and q_max would narrow its range

# The frequency is held at nominal. A table for each voltage to hold, or to keep between a min and a max.
[[voltage]]
bus = "load"
target = "400 V"

# On a utility's grid, hold the import in place of the frequency:
# [utility]
# bus = 1
# exchange = { target = "20 kW" }
"""


def blank_study() -> str:
    return _STUDY
