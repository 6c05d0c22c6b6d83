"""The HTTP server. Nothing that it offers changes anything."""

import contextlib
import logging
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from importlib.resources import files

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from callsched_controller.service.controller import Controller
from callsched_controller.web.dashboard import Dashboard
from callsched_controller.web.health import health_of
from callsched_controller.web.metrics import Metrics
from callsched_protocol.errors import InputError, quoted

log = structlog.get_logger()

_ADDRESS = re.compile(r"(?:(?:\[(?P<bracketed>[^\]]+)\]|(?P<host>[^:/\[\]\s]*)):)?(?P<port>[0-9]{1,5})")
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/table.js": ("table.js", "text/javascript"),
    "/tree.js": ("tree.js", "text/javascript"),
    "/text.js": ("text.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def parse_address(text: str) -> tuple[str, int]:
    """With no host, loopback."""
    match = _ADDRESS.fullmatch(text.strip())
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"--http takes PORT or HOST:PORT, such as 8080 or 0.0.0.0:8080, not {quoted(text)}")
    return match["bracketed"] or match["host"] or "127.0.0.1", int(match["port"])


@contextlib.asynccontextmanager
async def serve_http(host: str, port: int, controller: Controller) -> AsyncIterator[None]:
    dashboard = Dashboard(controller)
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(_application(controller, dashboard), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else "the host is not known"
            raise InputError(f"cannot serve --http on port {port} of {quoted(host)}: {cause}") from None
        log.info("dashboard", url=f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/")
        async with dashboard.inquiry:
            yield
    finally:
        await runner.cleanup()


def _application(controller: Controller, dashboard: Dashboard) -> web.Application:
    metrics, registry = Metrics(controller), CollectorRegistry()
    controller.observers.append(metrics.note)
    registry.register(metrics)
    ProcessCollector(namespace="callsched", registry=registry)

    async def picture(request: web.Request) -> web.Response:
        return web.Response(body=await dashboard.picture(), content_type="application/json", headers=_HEADERS)

    async def figures(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def health(request: web.Request) -> web.Response:
        status, text = health_of(controller)
        return web.Response(text=text, status=status, headers=_HEADERS)

    application = web.Application()
    application.add_routes([web.get(path, _file(*file)) for path, file in _FILES.items()])
    application.add_routes([web.get("/view.json", picture), web.get("/metrics", figures), web.get("/healthz", health)])
    return application


def _file(name: str, content_type: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    body = files("callsched_controller.web").joinpath(name).read_bytes()

    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)

    return handle


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that does not speak HTTP gets its 400, and puts no traceback in our log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
