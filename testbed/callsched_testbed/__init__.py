"""Logs and schedules: reading, simulating, replaying and checking them."""
