"""Files, limits, errors, interrupts, pages and child processes."""
