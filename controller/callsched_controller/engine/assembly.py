"""The choices that shape an engine: one controller or several; a plain list, rounds, or an order by service."""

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
from callsched_controller.scheduling.policy import SERIAL_BITS, TICKET_BITS
from callsched_controller.scheduling.services import Services
from callsched_controller.scheduling.turns import Rounds, Turns
from callsched_controller.settings import Settings


def open_ledger(settings: Settings, clock: Clock) -> Ledger:
    if not settings.policy.by_service:
        return Ledger(settings.network)
    bits_below_key = TICKET_BITS + (0 if settings.is_central else SERIAL_BITS)
    return Ledger(settings.network, Services(settings.network, clock, settings.half_life_ns, bits_below_key))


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
