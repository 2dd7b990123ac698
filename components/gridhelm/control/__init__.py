"""Controllers: each turns measurements and sensitivities into the next setpoints."""
