"""The simulated grid: an AC network, grid-forming inverters and, if connected, a utility."""
