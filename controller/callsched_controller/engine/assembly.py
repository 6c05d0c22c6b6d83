"""The two choices that shape an engine: one controller or several, and a plain list or rounds."""

from callsched_controller.engine.booking import Booking
from callsched_controller.engine.calls import CallTable
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.booking import ClusterBooking
from callsched_controller.engine.cluster.booking_in_rounds import ClusterBookingInRounds
from callsched_controller.engine.leases import LeaseCeiling
from callsched_controller.engine.loans.desk import LoanDesk
from callsched_controller.engine.loans.lender import Lender
from callsched_controller.engine.local import LocalBooking
from callsched_controller.engine.peers import Peers
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.scheduling.turns import Rounds, Turns
from callsched_controller.settings import Settings


def assemble(
    settings: Settings, clock: Clock, calls: CallTable, ledger: Ledger, unconfirmed: Unconfirmed, ceiling: LeaseCeiling
) -> tuple[Booking, Peers]:
    by_levels = settings.policy.by_levels
    if settings.is_central:
        turns = Rounds(settings.network) if by_levels else Turns()
        return LocalBooking(settings, ledger, unconfirmed, turns, LoanDesk(Lender(clock, ledger))), Peers()
    kind = ClusterBookingInRounds if by_levels else ClusterBooking
    booking = kind(settings, clock, calls, ledger, unconfirmed, ceiling)
    return booking, booking.peers
