"""PV arrays: the simulated array, and the fitters that learn its curve from outside."""
