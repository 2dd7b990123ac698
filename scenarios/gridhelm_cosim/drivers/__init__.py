"""Stepping an FMU in this process."""
