"""The two ways to the controllers: an operator's topics, and those of a node."""

import secrets
from typing import NamedTuple

from callsched_protocol.operators.messages import (
    NODE_QUESTION,
    OPERATOR_REQUEST,
    CancelGroupRequest,
    CancelRequest,
    NodeQuestion,
    OperatorRequest,
)
from callsched_protocol.topics import Topics, encode_name


class Way(NamedTuple):
    question_topic: str
    answer_topic: str
    is_a_nodes: bool

    def encode(self, request: OperatorRequest) -> bytes:
        if not self.is_a_nodes:
            return OPERATOR_REQUEST.dump_json(request)
        assert not isinstance(request, CancelRequest | CancelGroupRequest), "only an operator cancels"
        return NODE_QUESTION.dump_json(NodeQuestion(request.token, request))


def ways_to_ask(topics: Topics, node: str | None, username: str | None) -> list[Way]:
    """The likelier first. A broker denies in silence, and a certificate may be a login, so we cannot be sure."""
    name = secrets.token_hex(8)
    as_operator = Way(topics.of("operator", name), topics.of("answer", name), is_a_nodes=False)
    if node is None:
        return [as_operator]
    as_node = Way(topics.of("sync", node), topics.of("reply", node), is_a_nodes=True)
    return [as_node, as_operator] if username in (node, encode_name(node)) else [as_operator, as_node]
