"""Where a broker is, and how to prove who we are. No message from here ever holds a password."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from callsched_protocol.errors import InputError

DEFAULT_URL = "mqtt://localhost:1883"

_FORM = "mqtt[s]://[user[:password]@]host[:port], or ws[s]:// with the same and a path"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_OTHER_NAMES = {"tcp": "mqtt", "ssl": "mqtts"}
_PASSWORD_BYTES = 4096

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Broker:
    host: str = "localhost"
    port: int = 1883
    uses_tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    path: str | None = None  # only over WebSockets

    @classmethod
    def from_url(
        cls,
        url: str | None = None,
        *,
        password_file: PathLike | None = None,
        ca_file: PathLike | None = None,
        cert_file: PathLike | None = None,
        key_file: PathLike | None = None,
    ) -> "Broker":
        """What is not given comes from the CALLSCHED_* variable of the same name, or CALLSCHED_PASSWORD."""
        bare = _parse(url or os.environ.get("CALLSCHED_BROKER") or DEFAULT_URL)
        uses_tls, username, password = bare.uses_tls, bare.username, bare.password
        if not uses_tls and (ca_file or cert_file or key_file):
            raise InputError("certificates are given, but the broker's address does not start with mqtts:// or wss://")
        password_path = _path(password_file, "CALLSCHED_PASSWORD_FILE")
        if password is None and password_path is not None:
            password = _read_password(password_path)
        password = password or os.environ.get("CALLSCHED_PASSWORD") or None
        _check_credential(username, "user")
        _check_credential(password if username else None, "password")
        if password_file and not username:
            raise InputError("a password needs a user: write the broker as mqtt://USER@host")
        return cls(
            bare.host,
            bare.port,
            uses_tls,
            username,
            password if username else None,
            _path(ca_file, "CALLSCHED_CA_FILE") if uses_tls else None,
            _path(cert_file, "CALLSCHED_CERT_FILE") if uses_tls else None,
            _path(key_file, "CALLSCHED_KEY_FILE") if uses_tls else None,
            bare.path,
        )

    @property
    def scheme(self) -> str:
        return ("mqtt" if self.path is None else "ws") + "s" * self.uses_tls

    def __str__(self) -> str:
        user = f"{quote(self.username, safe='')}@" if self.username else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{user}{host}:{self.port}{self.path or ''}"

    def environment(self) -> dict[str, str]:
        """Variables that lead a child process to this broker, so that no password is on its command line."""
        return {
            "CALLSCHED_BROKER": str(self),
            "CALLSCHED_PASSWORD": self.password or "",
            "CALLSCHED_PASSWORD_FILE": "",
            "CALLSCHED_CA_FILE": self.ca_file or "",
            "CALLSCHED_CERT_FILE": self.cert_file or "",
            "CALLSCHED_KEY_FILE": self.key_file or "",
        }

    def tls_context(self) -> ssl.SSLContext | None:
        """The broker's certificate and name are always verified."""
        if not self.uses_tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"cannot use {self.ca_file} as the CA's certificate: {_cause(error)}") from None
        if self.key_file and not self.cert_file:
            raise InputError("a key file needs its certificate: give --cert-file too")
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password=_refuse_encrypted_key)
        except OSError as error:
            files = " with ".join(filter(None, [self.cert_file, self.key_file]))
            raise InputError(f"cannot use {files} as the client's certificate: {_cause(error)}") from None
        return context


def _parse(url: str) -> Broker:
    # A mistyped address may hold a password in any of its parts, so none of it is repeated.
    hint = "; percent-encode / ? # @ [ and ] in a password" if "@" in url else ""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
        path = quote(parts.path, safe="/%:+=,~") or "/"
    except ValueError:
        raise InputError(f"the broker's address has a bad host or port; the form is {_FORM}{hint}") from None
    scheme = _OTHER_NAMES.get(parts.scheme, parts.scheme)
    if scheme not in _PORTS or not host or port == 0:
        raise InputError(f"the broker's address must have the form {_FORM}{hint}")
    has_path = scheme.startswith("ws")
    if ("@" in parts.path if has_path else parts.path.strip("/")) or parts.query or parts.fragment:
        raise InputError(f"the broker's address must end at its {'path' if has_path else 'port'}: {_FORM}{hint}")
    username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
    uses_tls = scheme in ("mqtts", "wss")
    return Broker(host, port or _PORTS[scheme], uses_tls, username, password, path=path if has_path else None)


def _check_credential(text: str | None, what: str) -> None:
    """Python's own error would quote the character."""
    try:
        (text or "").encode()
    except UnicodeEncodeError:
        raise InputError(f"the broker's {what} is not UTF-8 text") from None


def _path(given: PathLike | None, variable: str) -> str | None:
    path = given or os.environ.get(variable)
    return os.path.abspath(path) if path else None


def _read_password(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            content = file.read(_PASSWORD_BYTES + 1)
        lines = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"cannot read the password file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the password file {path} is not UTF-8 text") from None
    passwords = [line for line in lines if line]
    if len(passwords) != 1 or len(content) > _PASSWORD_BYTES:
        raise InputError(
            f"the password file {path} must hold the password alone: one line, under {_PASSWORD_BYTES} bytes"
        )
    return passwords[0]


def _refuse_encrypted_key() -> str:
    raise InputError("the client's key is encrypted; store it unencrypted, readable by this user alone")


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return (
            "the key does not match it"
            if error.reason == "KEY_VALUES_MISMATCH"
            else "it is not a PEM file of that kind"
        )
    return error.strerror or str(error)
