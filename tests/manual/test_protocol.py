"""The examples of the README and the manual, run as they stand, but against a broker on another port."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from callsched_protocol.schema import schema
from tests.support.checkout import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (CHECKOUT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def run(embedded, start_controller, prefix):
    (start,) = [block for block in blocks("README.md", "sh") if "callsched broker" in block]
    start_controller(embedded, *start.splitlines()[1].removeprefix("callsched controller").split())
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "CALLSCHED_BROKER": embedded.url, "CALLSCHED_PREFIX": prefix}

    def run(program, text):
        text = text.replace("mqtt://localhost:1883", embedded.url)
        text = text.replace(
            "mosquitto_pub -t callsched/", f"mosquitto_pub -h 127.0.0.1 -p {embedded.port} -t {prefix}/"
        )
        return subprocess.check_output([*program, "-c", text], env=environment, text=True, timeout=60)

    return run


def test_the_python_examples_print_what_they_promise(run):
    pages = ["README.md", "docs/python.md", "docs/architecture.md"]
    assert [run([sys.executable], code) for page in pages for code in blocks(page, "python")] == [
        "sending at 200000000\n",
        "admitted at 200000000\nadmitted lab 200000000\nreleased lab 200000000\n",
        "".join(f"sending piece {piece}\n" for piece in range(3)),
        "".join(f"sending piece {piece}\n" for piece in range(3)),
        "".join(f"sending piece {piece} at 250000000\n" for piece in range(3)),
        "admitted ['second']\n",
    ]


def test_the_readme_makes_a_call_with_mosquitto_pub(run, embedded, plain_client):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("mosquitto_pub is missing: apt install mosquitto-clients")
    client = plain_client(embedded)
    client.listen("archive")
    (commands,) = [block for block in blocks("README.md", "sh") if "mosquitto_pub" in block]
    output = run(["sh", "-e"], commands)
    assert output.startswith("sending\n")
    assert "backup-17" in output
    assert client.wait_for("archive", "released", "backup-17")["bandwidth"] == 200_000_000


def test_the_protocols_examples_fit_the_schema():
    messages = [json.loads(line) for block in blocks("docs/protocol.md", "json") for line in block.splitlines()]
    kinds = ["Requests"] * 5 + ["Replies", "Syncs", "Requests", "Lendings"]
    for message, kind in zip(messages, kinds, strict=True):
        jsonschema.validate(message, {**schema(), "anyOf": [{"$ref": f"#/$defs/{kind}"}]})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
