"""The control methods that a study can name."""
