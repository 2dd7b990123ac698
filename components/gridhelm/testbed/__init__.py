"""What a study imposes on the grid and its sensors. Each stream has its own random generator, so that
every method meets the same disturbances."""
