"""Holds one call by the rules of docs/protocol.md, with nothing but paho, while it pretends to send."""

import argparse
import json
import queue
import re
import signal
import sys
import time
import uuid
from urllib.parse import quote

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

parser = argparse.ArgumentParser(description=__doc__)
for name in ("node", "dst", "bandwidth"):
    parser.add_argument(name)
for name, default in {"pieces": 20, "lease": 10.0, "host": "localhost", "port": 1883, "prefix": "callsched"}.items():
    parser.add_argument(f"--{name}", type=type(default), default=default, help="default: %(default)s")
args = parser.parse_args()


def now() -> float:
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))  # it counts a suspension too


def subscribe(*_: object) -> None:
    client.subscribe(f"{args.prefix}/v1/event/{node}", qos=1)


node = re.sub(r"[%/+#\x00-\x1f\x7f-\x9f]", lambda match: quote(match[0], safe=""), args.node)
requests, inbox = f"{args.prefix}/v1/request/{node}", queue.SimpleQueue[bytes]()
client = Client(CallbackAPIVersion.VERSION2)  # for a login, add username_pw_set() and tls_set(ca_file)
client.on_connect = subscribe
client.on_message = lambda _client, _data, message: inbox.put(bytes(message.payload))
client.connect_async(args.host, args.port)
client.loop_start()
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda *_: sys.exit("interrupted"))

call = {"id": uuid.uuid4().hex, "holder": uuid.uuid4().hex}
setup = {"type": "setup", **call, "dst": args.dst, "bandwidth": args.bandwidth, "lease": args.lease, "confirms": True}
repeat_at, stop_at, pieces_sent = 0.0, 0.0, 0
print(f"asking through {args.host}:{args.port}", file=sys.stderr)
try:
    while pieces_sent < args.pieces:
        time.sleep(0.1)
        while not inbox.empty():
            for event in json.loads(inbox.get()):
                if (event["id"], event.get("holder")) != (call["id"], call["holder"]):
                    continue
                if event["type"] == "admitted" and "token" in event:  # the token says when its setup was sent
                    stop_at = max(stop_at, float(event["token"]) + 0.85 * event["lease"])
                    setup["bandwidth"] = event.get("exact", event["bandwidth"])
                elif event["type"] == "admitted":  # the wait is over, but only an answer says for how long
                    repeat_at = 0
                elif event["type"] != "queued" or pieces_sent:
                    sys.exit(f"{event['type']}: {event.get('detail') or event.get('reason', 'the call is lost')}")
        if now() < stop_at:
            pieces_sent += 1
            print(f"sending piece {pieces_sent} at {setup['bandwidth']}", flush=True)  # a short piece of your work
        elif pieces_sent:
            sys.exit("no controller has renewed the lease")
        if now() >= repeat_at and client.is_connected():  # or paho would save up every repeat
            client.publish(requests, json.dumps(setup | {"active": pieces_sent > 0, "token": str(now())}), qos=1)
            repeat_at = now() + args.lease / 5
finally:  # nothing is being sent any more, so the links may go to another call
    teardown = client.publish(requests, json.dumps({"type": "teardown", **call}), qos=1)
    if not teardown.rc:
        teardown.wait_for_publish(3)
