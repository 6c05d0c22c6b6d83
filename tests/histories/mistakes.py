"""Mistakes to plant in the code around the engine, each with what a history must then report."""

from callsched_controller.core import membership
from callsched_controller.core.core import Core
from callsched_controller.core.membership import Membership
from callsched_controller.core.output import Output
from callsched_controller.core.records import Records
from callsched_controller.core.reloads import Reloads
from callsched_controller.engine import answers
from callsched_controller.engine.calls import Call
from callsched_controller.engine.cluster.home import Home
from callsched_controller.engine.cluster.roll_call import RollCalls
from callsched_controller.engine.recovery import Recovery
from callsched_controller.engine.unconfirmed import Unconfirmed
from tests.histories.controllers import ControllerProcess


def publishes_before_the_journal_write(monkeypatch):
    def write(process, commit):
        process.core.end_turn(process.now)
        process.send()
        if not process.dies_at("before", commit):
            process.store(commit)

    monkeypatch.setattr(ControllerProcess, "write", write)


def only_epochs_are_compared(monkeypatch):
    monkeypatch.setattr(Records, "advance_mark", lambda records, epoch: None)


def only_our_own_roots_records_are_read(monkeypatch):
    overlaps = Records._overlaps
    monkeypatch.setattr(Records, "_overlaps", lambda self, it: it.network == self._own.network and overlaps(self, it))


def a_backup_serves_with_its_own_capacities(monkeypatch):
    monkeypatch.setattr(Reloads, "_keep_to_journal", Reloads._want_file)
    monkeypatch.setattr(Membership, "_note_leaders_capacities", lambda *_: None)


def a_place_once_won_is_kept(monkeypatch):
    monkeypatch.setattr(Membership, "lapse", lambda membership: None)


def the_order_not_to_recover_holds_for_ever(monkeypatch):
    take_up = Core._take_up_roots

    def obedient(core, now, wire):
        core._order_lapses_ns = now + 1
        take_up(core, now, wire)

    monkeypatch.setattr(Core, "_take_up_roots", obedient)


def holders_are_not_heeded(monkeypatch):
    monkeypatch.setattr(Recovery, "on_forgotten_call", lambda recovery: None)


def a_spare_forgets_whom_it_stood_by_for(monkeypatch):
    encode = Records.encode

    def forgetful(records):
        heard, records._heard = records._heard, {}
        entry, records._heard = encode(records), heard
        return entry

    monkeypatch.setattr(Records, "encode", forgetful)


def an_older_record_replaces_a_newer_one(monkeypatch):
    """As when there is nothing but one record for each root, written once."""
    retain = Output.retain

    def by_root_only(output, topic, payload):
        if not ("/served/" in topic and "-" in topic.rpartition("/")[2]):
            retain(output, topic, payload)

    monkeypatch.setattr(Output, "retain", by_root_only)


def any_announcement_is_believed(monkeypatch):
    monkeypatch.setattr(Membership, "_has_answered", lambda membership, name, other: True)


def a_home_ignores_the_loss_of_a_grant(monkeypatch):
    advance = Home._advance
    monkeypatch.setattr(
        Home,
        "_advance",
        lambda self, held, leg, it: None if it.state == "lost" else advance(self, held, leg, it),
    )


def an_owner_waits_for_no_home(monkeypatch):
    monkeypatch.setattr(RollCalls, "missing_roots", [])


def nobody_waits_for_an_objection(monkeypatch):
    """Unless a retained announcement tells of a rival."""
    monkeypatch.setattr(membership, "_OBJECTIONS_NS", -(10**9))
    monkeypatch.setattr(membership, "_ROLL_CALL_NS", -(10**9))


def a_call_has_any_number_of_holders(monkeypatch):
    monkeypatch.setattr(Call, "is_held_by", lambda call, holder: True)


def no_token_comes_back(monkeypatch):
    monkeypatch.setattr(answers, "_asked", lambda call, token: call)


def an_ended_call_in_an_older_journal_keeps_its_link(monkeypatch):
    monkeypatch.setattr(Unconfirmed, "_booked_on", lambda unconfirmed, account: 0)


# Each with the fault that shows it soonest, the seed from which to search, and what a history must then report.
MISTAKES = {
    publishes_before_the_journal_write: ("crash", 15, "overbooked|though the journal is whole"),
    only_epochs_are_compared: ("older_journal", 140, "overbooked"),
    only_our_own_roots_records_are_read: ("changed_tree", 2, "overbooked"),
    a_backup_serves_with_its_own_capacities: ("crash", 33, "overbooked"),
    a_place_once_won_is_kept: ("frozen_controller", 201, "overbooked|not served again"),
    the_order_not_to_recover_holds_for_ever: ("crash", 662, "overbooked"),
    holders_are_not_heeded: ("lost_journal", 445, "overbooked"),
    a_spare_forgets_whom_it_stood_by_for: ("spare_reboots_with_the_broker", 135, "overbooked"),
    an_older_record_replaces_a_newer_one: ("successor_dies_behind_a_broken_bridge", 473, "overbooked"),
    any_announcement_is_believed: (None, 35, "not served again|a call is lost"),
    a_home_ignores_the_loss_of_a_grant: ("journal_is_lost_with_the_broker", 83, "overbooked"),
    an_owner_waits_for_no_home: ("journal_is_lost_behind_a_broken_bridge", 30, "overbooked"),
    nobody_waits_for_an_objection: ("crash", 0, "overbooked|does not stand by|a call is lost"),
    a_call_has_any_number_of_holders: ("crash", 4, "overbooked|a call is lost|never served"),
    no_token_comes_back: ("crash", 1, "never served"),
    an_ended_call_in_an_older_journal_keeps_its_link: ("older_journal", 15, "a call is lost"),
}
