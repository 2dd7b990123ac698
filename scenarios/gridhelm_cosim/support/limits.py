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
