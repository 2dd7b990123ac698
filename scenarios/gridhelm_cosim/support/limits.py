"""Limits on the size of input, so that a mistake is refused at once instead of filling the memory."""

MAX_BUSES = 20_000
MAX_DERS = 1_000
MAX_OUTPUTS = 500
# The robust estimator keeps outputs × (2 DERs)² numbers; this many take 2 GB.
MAX_COVARIANCE_ENTRIES = 250_000_000
MAX_DURATION_S = 366 * 86_400
MAX_DELAY_PERIODS = 10_000
MAX_STUDY_BYTES = 10_000_000
MAX_FILE_BYTES = 500_000_000

# Of an OpenDSS script, with all that it includes. The IEEE 8500-node feeder has 7,300 elements in 12 files.
MAX_SCRIPT_ELEMENTS = 200_000
MAX_SCRIPT_LINES = 2_000_000
MAX_SCRIPT_BYTES = 100_000_000  # of each file of commands
MAX_INCLUDES = 10_000
MAX_NESTING = 50
# Of one element. The engine reserves memory for these before it looks at the data.
MAX_CONDUCTORS = 100  # also phases, windings and the like
MAX_POINTS = 40_000_000  # a year in steps of 1 s fits
# What the limits above miss ends at one of these.
MAX_ENGINE_BYTES = 8_000_000_000
MAX_ENGINE_SECONDS = 300  # to read a script, or to solve its circuit
