"""Estimators of the sensitivities S in Δy ≈ S·Δu."""
