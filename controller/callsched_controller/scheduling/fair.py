"""Least service first: List-Scheduling in an order that favours small jobs and light users, and needs no duration.

The proof of Theorem 7 of Erlebach and Jansen needs only that no waiting call fits, so any order keeps its ratio of 5.
"""

from callsched_controller.scheduling.orders import LS
from callsched_controller.scheduling.policy import Policy

FAIR = Policy("fair", "List-Scheduling, least service first", LS.key, by_service=True)
