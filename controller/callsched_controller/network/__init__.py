"""Stars and trees, their levels and their timetables. `files` reads them from what users have saved."""

from callsched_controller.network.shapes import HUB, Link, Network, Star, Tree

__all__ = ["HUB", "Link", "Network", "Star", "Tree"]
