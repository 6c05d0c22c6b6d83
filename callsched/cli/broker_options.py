"""The options of every command that talks MQTT."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from callsched_protocol.topics import DEFAULT_PREFIX, Topics

if TYPE_CHECKING:
    from callsched_protocol.broker import Broker


def _file(variable: str, purpose: str) -> typer.models.OptionInfo:
    # The library reads the variable, and only where it applies: a CA is no error for a broker without TLS.
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=f"{purpose} Or set {variable}.")
    return option


@dataclass(frozen=True)
class BrokerOptions:
    broker: Annotated[
        str | None,
        typer.Option(
            envvar="CALLSCHED_BROKER",
            metavar="URL",
            help="mqtt[s]://[user[:password]@]host[:port], or ws[s]:// with a path; by default mqtt://localhost:1883.",
        ),
    ] = None
    prefix: Annotated[
        str, typer.Option(envvar="CALLSCHED_PREFIX", help="The first topic level, so that networks can share a broker.")
    ] = DEFAULT_PREFIX
    password_file: Annotated[Path | None, _file("CALLSCHED_PASSWORD_FILE", "Holds the user's password.")] = None
    ca_file: Annotated[Path | None, _file("CALLSCHED_CA_FILE", "The private CA of an mqtts:// or wss:// broker.")] = (
        None
    )
    cert_file: Annotated[Path | None, _file("CALLSCHED_CERT_FILE", "Our client certificate.")] = None
    key_file: Annotated[Path | None, _file("CALLSCHED_KEY_FILE", "Its key.")] = None

    def address(self) -> "Broker":
        from callsched_protocol.broker import Broker

        return Broker.from_url(
            self.broker,
            password_file=self.password_file,
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
        )

    def topics(self) -> Topics:
        return Topics(self.prefix)
