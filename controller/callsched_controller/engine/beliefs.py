"""Correcting what a node believes: a source's in its renewal, and a destination's in its sync."""

from dataclasses import replace

from callsched_controller.engine.answers import Answers
from callsched_controller.engine.calls import ACTIVE, WAITING, Call, CallTable, State
from callsched_controller.engine.lifecycle import Lifecycle
from callsched_controller.engine.outcome import Corrections
from callsched_controller.engine.recovery import Recovery
from callsched_controller.settings import Settings
from callsched_protocol.events import Event, Sync, part_of
from callsched_protocol.requests import Renew

_EVENTS_PER_REPLY = 500


class Beliefs:
    def __init__(
        self, settings: Settings, calls: CallTable, lifecycle: Lifecycle, recovery: Recovery, answers: Answers
    ) -> None:
        self.corrected: set[Call] = set()  # in this step
        self.settings = settings
        self._calls = calls
        self._lifecycle = lifecycle
        self._recovery = recovery
        self._answers = answers

    def renew(self, src: str, renew: Renew) -> None:
        reply = Corrections(src, renew.token, renews=True)
        for call_id in renew.ending:
            self._lifecycle.tear_down(src, call_id, renew.holder)
        for believed, call_ids in ((WAITING, renew.waiting), (ACTIVE, renew.active)):
            for call_id in call_ids:
                call = self._calls.get(src, call_id)
                if call is None or not call.is_held_by(renew.holder) or not self._confirm(call, believed, reply):
                    reply.unknown.append(call_id)
        if reply.unknown:
            self._recovery.on_refused_renewal(src, renew)
        self._answers.reply(reply)

    def sync(self, node: str, sync: Sync) -> None:
        settings, recovery = self.settings, self._recovery
        reply = Corrections(node, sync.token)
        reply.is_stranger = node not in settings.network and settings.network.centre in settings.roots
        believed = dict.fromkeys(sync.incoming or ())
        for src, call_id in believed:
            call = self._calls.get(src, call_id)
            if call is not None and call.dst == node and call.reason is not None:
                reply.notices.append((node, "released", call))
            elif call is None and settings.is_home_of(src) and not recovery.admits_no_new_calls:
                reply.notices.append((node, "released", Event("released", call_id, src, node, None, reason="expired")))
        for call in self._calls.active_to(node) if sync.incoming is not None else ():
            is_missed = call.state is ACTIVE and (call.src, call.id) not in believed
            if is_missed and not recovery.is_in_doubt(call) and part_of(call.src, call.id, sync.parts) == sync.part:
                reply.notices.append((node, "admitted", call))
        for start in range(0, len(reply.notices) or reply.is_stranger, _EVENTS_PER_REPLY):
            self._answers.reply(replace(reply, notices=reply.notices[start : start + _EVENTS_PER_REPLY]))

    def _confirm(self, call: Call, believed: State, reply: Corrections) -> bool:
        """Renew a call and correct its source's belief. False if the source must repeat the setup instead."""
        recovery = self._recovery
        if call.state is ACTIVE and recovery.is_in_doubt(call) and (believed is WAITING or recovery.length_ns):
            return False
        if call.state is not believed:
            if call.state is WAITING or len(reply.notices) >= _EVENTS_PER_REPLY or call in self.corrected:
                return False
            self.corrected.add(call)
            reply.notices.append((call.src, call.event_type, call))
        if call.reason is None:
            self._lifecycle.renew(call)
        return True
