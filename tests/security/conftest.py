"""Mosquitto with the files of deploy/, and certificates made by the commands in docs/deployment.md."""

import re
import shutil
import ssl
import subprocess

import pytest

from tests.manual.reader import commands
from tests.support.checkout import CHECKOUT
from tests.support.live import PlainClient, private_mosquitto

USERS = ["controller", "operator", "bridge", "lab", "archive", "studio", "rack%2F7", "fd00%3A%3A7"]


def enabled(lines):
    """With the settings that are commented out."""
    return [re.sub(r"^#(?=\w)", "", line) for line in lines]


class Secrets:
    def __init__(self, folder):
        self.folder = folder
        self.ca = folder / "certs/ca.crt"

    def password(self, user):
        return f"Pa55 word/of:{user}@"

    def deployed(self, name):
        """The lines of a file in deploy/, with our folder for Mosquitto's."""
        return (CHECKOUT / "deploy" / name).read_text().replace("/etc/mosquitto", str(self.folder)).splitlines()

    def configuration(self, *, wants_certificates=False):
        lines = [line for line in self.deployed("mosquitto-secure.conf") if not line.startswith("listener")]
        return enabled(lines) if wants_certificates else lines

    def url(self, broker, user=None):
        return f"mqtts://{user.replace('%', '%25') + '@' if user else ''}127.0.0.1:{broker.port}"

    def variables(self, broker, user):
        return {
            "CALLSCHED_BROKER": self.url(broker, user),
            "CALLSCHED_PREFIX": "callsched",
            "CALLSCHED_CA_FILE": str(self.ca),
            "CALLSCHED_PASSWORD": self.password(user),
        }

    def client(self, broker, user):
        tls = ssl.create_default_context(cafile=self.ca)
        return PlainClient(broker, username=user, password=self.password(user), tls=tls)


def make_certificates(folder, users):
    paragraphs = "\n".join(commands("docs/deployment.md")).split("\n\n")
    authority, client = (lines + "\n" for lines in paragraphs if "openssl req" in lines)
    script = authority.replace("DNS:broker.example.org,DNS:localhost", "IP:127.0.0.1")
    script += "".join(client.replace("lab", user) for user in users)
    folder.mkdir()
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="session")
def secrets(tmp_path_factory):
    for program, package in (("openssl", "openssl"), ("mosquitto_passwd", "mosquitto")):
        if shutil.which(program) is None:
            pytest.skip(f"{program} is missing: apt install {package}")
    secrets = Secrets(tmp_path_factory.mktemp("secrets"))
    make_certificates(secrets.folder / "certs", ["controller", "lab"])
    make_certificates(secrets.folder / "other", ["lab"])
    (secrets.folder / "callsched.acl").write_text("\n".join([*enabled(secrets.deployed("callsched.acl")), ""]))
    passwords = secrets.folder / "passwords"
    passwords.touch(0o600)
    for user in USERS:
        subprocess.run(["mosquitto_passwd", "-b", passwords, user, secrets.password(user)], check=True)
    return secrets


@pytest.fixture
def secured(secrets):
    """The ACL knows one prefix, so every test has a broker of its own."""
    with private_mosquitto(*secrets.configuration()) as broker:
        yield broker
