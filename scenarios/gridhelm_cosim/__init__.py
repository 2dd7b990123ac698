"""Studies, FMU export and co-simulation."""
