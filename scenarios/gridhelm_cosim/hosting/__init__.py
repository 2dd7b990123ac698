"""Running the FMUs in hosts that are not Python programs."""
