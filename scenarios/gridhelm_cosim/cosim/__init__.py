"""Running FMUs under mosaik."""
