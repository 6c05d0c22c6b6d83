"""Brokers behind `ws://` and `wss://`, as Mosquitto's own listeners serve them."""

import asyncio
import contextlib
import http.server
import os
import random
import threading

import pytest
from websockets.asyncio.server import serve

from callsched import Agent, Broker, InputError, Unavailable
from callsched_protocol.mqtt.connection import Connection
from callsched_testbed.local.processes import reserved_port
from tests.support.command import callsched
from tests.support.live import PATIENCE, eventually_async

RUN = ("run", "--node", "lab", "--to", "archive", "--bandwidth", 1, "--timeout", 30)


@pytest.fixture
def with_websockets(start_mosquitto):
    """Gives the broker, and the port of a second listener."""

    def start(*lines, first=()):
        with reserved_port() as port:
            listener = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
            return start_mosquitto(*first, *listener, *lines), port

    return start


@pytest.fixture
def behind_https(with_websockets, secrets):
    lines = secrets.configuration()
    return with_websockets(*(line for line in lines if line.startswith(("certfile", "keyfile"))), first=lines)


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        ("wss://lab@host/mqtt", "wss://lab@host:443/mqtt"),
        ("ws://host", "ws://host:80/"),
        ("WS://[::1]:9001/a b/%C3%A9", "ws://[::1]:9001/a%20b/%C3%A9"),
        ("tcp://host", "mqtt://host:1883"),
        ("ssl://host", "mqtts://host:8883"),
    ],
)
def test_an_address_means_the_same_to_a_child_process(url, meant):
    broker = Broker.from_url(url)
    assert str(broker) == meant
    assert Broker.from_url(broker.environment()["CALLSCHED_BROKER"]) == broker


def test_every_spelling_reaches_the_same_secured_broker(behind_https, secrets, start_controller):
    broker, port = behind_https
    over_https = {"CALLSCHED_BROKER": f"wss://controller@127.0.0.1:{port}/mqtt"}
    start_controller(broker, env=secrets.variables(broker, "controller") | over_https)
    for url in (f"wss://lab@127.0.0.1:{port}/mqtt", f"ssl://lab@127.0.0.1:{broker.port}"):
        callsched(*RUN, "--broker", url, "--", "true", env=os.environ | secrets.variables(broker, "lab"))


@pytest.mark.parametrize(
    ("host", "change", "cause"),
    [
        ("127.0.0.1", {"CALLSCHED_CA_FILE": ""}, "is not trusted"),
        ("localhost", {}, "mismatch"),
        ("127.0.0.1", {"CALLSCHED_PASSWORD": "wrong"}, "refuses this user and password"),
    ],
)
def test_wss_has_the_checks_of_mqtts(behind_https, secrets, host, change, cause):
    broker, port = behind_https
    variables = os.environ | secrets.variables(broker, "lab") | change
    done = callsched(*RUN, "--broker", f"wss://lab@{host}:{port}/mqtt", "--", "true", status=2, env=variables)
    assert cause in done.stderr


async def test_a_call_over_websockets_outlives_a_restart_of_the_broker(with_websockets, start_controller, agent_of):
    broker, port = with_websockets()
    start_controller(f"tcp://127.0.0.1:{broker.port}")
    agent = await agent_of("a", f"ws://127.0.0.1:{port}/mqtt")
    async with agent.call("b", 0.5) as call:
        broker.kill()
        await eventually_async(lambda: not agent.uplink.connection.is_connected)
        broker.start()
        async with agent.call("b", 0.5, timeout=PATIENCE):
            assert not call.lost


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_more_than_a_socket_holds_arrives_whole_and_in_order(with_websockets, secrets, scheme):
    certificates = [line for line in secrets.configuration() if line.startswith(("certfile", "keyfile"))]
    _, port = with_websockets(*(certificates if scheme == "wss" else []))
    address = Broker.from_url(f"{scheme}://127.0.0.1:{port}", ca_file=secrets.ca if scheme == "wss" else None)
    draw, heard, connection = random.Random(1), asyncio.Queue(), Connection(address)
    sent = [draw.randbytes(draw.choice([0, 1, 126, 70_000, 1_000_000])) for _ in range(100)]
    await connection.subscribe(["t"], lambda topic, payload, is_retained: heard.put_nowait(payload))
    async with connection, asyncio.timeout(PATIENCE):
        for payload in sent:
            connection.publish("t", payload)
        assert [await heard.get() for _ in sent] == sent


async def test_a_proxy_gets_the_path_and_answers_to_its_pings(mosquitto, start_controller, prefix):
    start_controller(mosquitto)
    paths, ponged = [], asyncio.Event()

    async def proxy(client):
        paths.append(client.request.path)
        reader, writer = await asyncio.open_connection("127.0.0.1", mosquitto.port)

        async def downwards():
            while data := await reader.read(2**16):
                await client.send([data[:1], data[1:]])  # in two frames
                await (await client.ping())
                ponged.set()

        task = asyncio.create_task(downwards())
        with contextlib.closing(writer), contextlib.suppress(Exception):
            async for data in client:
                writer.write(data)
        task.cancel()

    async with serve(proxy, "127.0.0.1", 0, subprotocols=["mqtt"]) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/site/mqtt"
        async with Agent("a", url, prefix=prefix) as agent, agent.call("b", 1, timeout=PATIENCE):
            assert ponged.is_set()
    assert paths == ["/site/mqtt"]


@pytest.mark.parametrize(("status", "error", "cause"), [(404, InputError, "check the path"), (502, Unavailable, "502")])
async def test_a_web_server_that_refuses_is_quoted(status, error, cause):
    class Refusing(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            self.send_error(status)

    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            with pytest.raises(error, match=cause):
                await Agent("a", f"ws://127.0.0.1:{server.server_port}/", connect_timeout=1.5).__aenter__()
        finally:
            server.shutdown()


async def test_the_port_for_plain_mqtt_is_suspected(mosquitto):
    with pytest.raises(Unavailable, match=r"port for WebSockets|closes the connection"):
        await Agent("a", f"ws://127.0.0.1:{mosquitto.port}", connect_timeout=1).__aenter__()
