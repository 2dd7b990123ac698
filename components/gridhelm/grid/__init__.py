"""The simulated grid: an AC network, grid-forming inverters and no slack bus."""
