"""Running a system under mosaik."""
