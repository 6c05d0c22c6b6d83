"""What makes a call, or an owner's part of one, elastic."""

from dataclasses import dataclass, field

from callsched_protocol.amounts import Amount, Share
from callsched_protocol.times import Nanoseconds


@dataclass(slots=True)
class Elastic:
    ceiling: Amount
    loan_ns: Nanoseconds
    priority: int
    asked: Amount | Share = field(default=0, compare=False)  # the ceiling as its setup named it
    borrowed: int = field(default=0, compare=False)  # the loans granted, times the nanoseconds that each stood
