"""Writing FMUs and SSP packages."""
