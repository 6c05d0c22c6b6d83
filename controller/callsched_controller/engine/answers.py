"""What a step journals, and who is told what. It builds the step's `Outcome`."""

from collections.abc import Callable, Iterable

from callsched_controller.engine.calls import ACTIVE, ENDED, Call
from callsched_controller.engine.outcome import Asked, Corrections, Outcome
from callsched_protocol.events import Event
from callsched_protocol.loans import Loan
from callsched_protocol.times import SECOND, Nanoseconds

# How long a setup's first answer may wait for other controllers, so that it can be `admitted` and not `queued`.
_FIRST_ANSWER_NS = SECOND // 5


class Answers:
    def __init__(self, is_known_to_wait: Callable[[Call], bool], is_in_doubt: Callable[[Call], bool]) -> None:
        self._is_known_to_wait = is_known_to_wait
        self._is_in_doubt = is_in_doubt
        self._outcome = Outcome()
        self._unanswered: dict[Call, str | None] = {}  # each with the token of its setup
        self._repeated: list[tuple[Call, str | None]] = []

    def on_arrived(self, call: Call, token: str | None) -> None:
        self._outcome.changes[call.ticket] = call
        self._unanswered[call] = token

    def on_repeated(self, call: Call, token: str | None) -> None:
        self._repeated.append((call, token))

    def on_waiting(self, call: Call) -> None:
        if call in self._unanswered:
            self._outcome.queued.append(call)
            self._outcome.notices.append((call.src, "queued", _asked(call, self._unanswered.pop(call))))

    def on_admitted(self, call: Call) -> None:
        outcome, token = self._outcome, self._unanswered.pop(call, None)
        outcome.changes[call.ticket] = call
        outcome.admitted.append(call)
        outcome.notices += ((call.src, "admitted", _asked(call, token)), (call.dst, "admitted", call))

    def on_released(self, call: Call) -> None:
        outcome = self._outcome
        if self._unanswered:
            self.on_waiting(call)
        outcome.ended.append(call)
        outcome.notices.append((call.src, "released", call))
        if call.state is ACTIVE:
            outcome.notices.append((call.dst, "released", call))

    def on_changed(self, call: Call) -> None:
        self._outcome.changes[call.ticket] = call

    def on_forgotten(self, call: Call) -> None:
        self._outcome.changes[call.ticket] = None
        if self._unanswered:
            self._unanswered.pop(call, None)

    def reject(self, rejection: Event) -> None:
        self._outcome.rejected.append(rejection)
        self._outcome.notices.append((rejection.src, "rejected", rejection))

    def reply(self, corrections: Corrections) -> None:
        self._outcome.replies.append(corrections)

    def tell_of_loan(self, node: str, loan: Loan) -> None:
        self._outcome.loans.append((node, loan))

    def next_deadline(self) -> Nanoseconds | None:
        return next(iter(self._unanswered)).arrived_ns + _FIRST_ANSWER_NS if self._unanswered else None

    def finish(self, now: Nanoseconds, arrivals: Iterable[Call]) -> Outcome:
        """After the reading: answer the setups that it has not admitted."""
        if self._unanswered:
            self._give_first_answers(now, arrivals)
        if self._repeated:
            self._answer_repeats()
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def _give_first_answers(self, now: Nanoseconds, arrivals: Iterable[Call]) -> None:
        for call in arrivals:
            if call.deferred_ns is not None or self._is_known_to_wait(call):
                self.on_waiting(call)
        overdue = []
        for call in self._unanswered:
            if now < call.arrived_ns + _FIRST_ANSWER_NS:
                break
            overdue.append(call)
        for call in overdue:
            self.on_waiting(call)

    def _answer_repeats(self) -> None:
        outcome = self._outcome
        just_told = {*outcome.queued, *outcome.admitted, *outcome.ended}
        for call, token in self._repeated:
            if call.state is ENDED and call.reason is None:  # rejected meanwhile
                continue
            if token is not None:
                self.on_waiting(call)
            if token is not None or not (call in just_told or call in self._unanswered):
                is_withheld = call.state is ACTIVE and self._is_in_doubt(call)
                outcome.notices.append((call.src, "queued" if is_withheld else call.event_type, _asked(call, token)))
        self._repeated.clear()


class OnlyAdmissions(Answers):
    """For a simulation, which has no journal and tells no node."""

    def on_arrived(self, call: Call, token: str | None) -> None:
        pass

    def on_repeated(self, call: Call, token: str | None) -> None:
        pass

    def on_admitted(self, call: Call) -> None:
        self._outcome.admitted.append(call)

    def on_released(self, call: Call) -> None:
        pass

    def on_changed(self, call: Call) -> None:
        pass

    def on_forgotten(self, call: Call) -> None:
        pass


def _asked(call: Call, token: str | None) -> Call | Asked:
    return call if token is None else Asked(call, token)
