"""Readers of users' networks, measurements and text."""
