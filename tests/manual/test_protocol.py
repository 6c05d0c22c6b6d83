"""The conversation in docs/protocol.md, against the schema and a real controller."""

import json
import re
from typing import get_args

import pytest

from callsched_protocol.events import EventType
from tests.manual.reader import blocks
from tests.support.ajv import ajv_errors
from tests.support.live import eventually

DEFINITIONS = {
    "request": "Requests",
    "event": "Events",
    "sync": "Syncs",
    "reply": "Replies",
    "controller": "Presences",
    "operator": "OperatorRequests",
    "answer": "OperatorAnswers",
}
FROM_CLIENTS = ("request/", "sync/", "operator/")
OF_ONE_RUN = {"epoch", "arrival", "start", "end", "controller", "version"}


def conversation():
    lines = [line.split(" ", 1) for block in blocks("docs/protocol.md", "text") for line in block.splitlines()]
    return [(topic, json.loads(payload)) for topic, payload in lines]


def lasting(message):
    """With only the type of each value that differs from run to run."""
    if isinstance(message, list):
        return [lasting(member) for member in message]
    if isinstance(message, dict):
        return {name: type(value) if name in OF_ONE_RUN else lasting(value) for name, value in message.items()}
    return message


def test_every_event_has_an_example():
    shown = {event["type"] for topic, events in conversation() if topic.startswith("event/") for event in events}
    assert shown == set(get_args(EventType))


def test_the_examples_fit_the_schema():
    messages = [
        ("Lendings" if "loans" in message else DEFINITIONS[topic.split("/")[0]], message)
        for topic, message in conversation()
    ]
    assert ajv_errors(messages) == [None] * len(messages)


@pytest.mark.parametrize("star", ["1G"], indirect=True)
def test_a_controller_answers_as_the_examples_show(star, client):
    for kind in ("controller", "event", "reply", "answer"):
        client.subscribe(f"{kind}/+")
    for topic, message in conversation():
        if topic.startswith(FROM_CLIENTS):
            epoch = str(json.loads(eventually(lambda: client.messages)[0][1])["epoch"])
            client.publish(topic, re.sub(r'(?<="epoch": )\d+', epoch, json.dumps(message)))
            continue

        def answers(topic=topic):
            return [lasting(json.loads(payload)) for payload in client.received(topic)]

        try:
            eventually(lambda message=message: lasting(message) in answers())
        except AssertionError:
            pytest.fail(f"{topic} had only {client.received(topic)}")
