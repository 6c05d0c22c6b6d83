"""Bandwidth admission control for star and tree networks."""
