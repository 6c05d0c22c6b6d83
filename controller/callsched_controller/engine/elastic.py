"""What makes a call, or an owner's part of one, elastic."""

from dataclasses import dataclass, field

from callsched_protocol.amounts import Amount, Share
from callsched_protocol.times import Nanoseconds


@dataclass(slots=True)
class Elastic:
    highest: Amount  # that its ceiling can have been, or can be at any time of the week
    loan_ns: Nanoseconds
    priority: int
    asked: Amount | Share = field(compare=False)  # the ceiling as its setup named it
    borrowed: int = field(default=0, compare=False)  # the loans granted, times the nanoseconds that each stood
    ceiling: Amount = field(init=False, compare=False)  # under the capacities in force

    def __post_init__(self) -> None:
        self.ceiling = self.highest
