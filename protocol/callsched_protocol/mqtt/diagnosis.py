"""Why an attempt to connect failed: a mistake of the user's, or trouble that may pass by itself."""

import ssl

from aiomqtt.exceptions import MqttConnectError

from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError
from callsched_protocol.mqtt.client import ClosedEarly, ClosedOnSubscribe

COLON_IN_USER = "no user in Mosquitto's password file can have a ':', so such a node needs a block in the ACL"

_REFUSED_CREDENTIALS = (134, 135)
# Parts of OpenSSL's names for the alerts by which a server refuses a client's certificate, or the lack of one.
_CERTIFICATE_ALERTS = ("ALERT_CERTIFICATE", "_CERTIFICATE_REQUIRED", "ALERT_BAD_CERT", "UNKNOWN_CA", "DECRYPT_ERROR")
_WANTS_CERTIFICATE = "wants a client certificate that it trusts (--cert-file, --key-file)"


def mistake_behind(error: Exception, tls_error: ssl.SSLError | None, broker: Broker) -> InputError | None:
    """Only what the broker has said counts. One that merely hangs up may be a proxy whose broker is not up yet."""
    if isinstance(error, InputError):
        return error
    if isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in _REFUSED_CREDENTIALS:
        who = "this user and password" if broker.username else "a client with no user and password"
        hint = f"; {COLON_IN_USER}" if ":" in (broker.username or "").replace("%3A", ":") else ""
        return InputError(f"the broker at {broker} refuses {who}: not authorized{hint}")
    cause = tls_error or error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return InputError(
            f"the certificate of {broker} is not trusted ({cause.verify_message}); "
            "check the host's name, and give a private CA with --ca-file"
        )
    reason = (getattr(cause, "reason", None) or "") if isinstance(cause, ssl.SSLError) else ""
    if any(alert in reason for alert in _CERTIFICATE_ALERTS):
        return InputError(f"the broker at {broker} breaks off the TLS connection: it {_WANTS_CERTIFICATE}")
    if reason == "WRONG_VERSION_NUMBER":
        return InputError(f"{broker} does not speak TLS: this is not the broker's TLS port")
    return None


def trouble_behind(error: Exception, broker: Broker) -> str:
    cause = error.__context__
    if isinstance(error, ClosedOnSubscribe):
        return "it hangs up when we subscribe; check its ACL, and its limits on subscriptions and topics"
    if not isinstance(error, ClosedEarly) and not isinstance(cause, ssl.SSLError | ConnectionResetError):
        return (cause.strerror if isinstance(cause, OSError) else None) or str(error)
    if not broker.uses_tls:
        return f"it closes the connection; does it expect {broker.scheme}s://?"
    return f"it breaks off the TLS connection: it is not up yet, or {_WANTS_CERTIFICATE}, or this is not its TLS port"
