"""The web application, served on a socket that is bound before anything else starts."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version

import uvicorn
from fastapi import Depends, FastAPI
from fastapi.exceptions import RequestValidationError

from heavyspot.errors import HeavyspotError
from heavyspot_service.access.gate import Gate
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.access.settings import TlsSettings
from heavyspot_service.api import (
    alerts,
    files,
    health,
    jobs,
    login,
    machines,
    metrics,
    plan,
    setup,
    work,
    workers,
)
from heavyspot_service.api.context import Parts
from heavyspot_service.api.errors import bad_request, invalid_request
from heavyspot_service.api.units import choose_units
from heavyspot_service.console import pages
from heavyspot_service.console.rendering import render
from heavyspot_service.settings import Settings


def create_app(service: Parts) -> FastAPI:
    """Return the application for a running service."""
    # FastAPI's own documentation pages load their scripts from another host.
    app = FastAPI(title="heavyspot", version=version("heavyspot"), docs_url=None, redoc_url=None)
    app.state.service, app.state.render = service, render
    app.add_middleware(Gate, access=service.settings.access, url=service.settings.url)
    app.add_exception_handler(RequestValidationError, invalid_request)
    app.add_exception_handler(HeavyspotError, bad_request)
    app.router.dependencies.append(Depends(choose_units))
    app.include_router(health.router)
    app.include_router(metrics.router)
    for routes in (machines, files, setup, work, alerts, jobs, plan, workers, login):
        app.include_router(routes.router, prefix="/api/v1")
    app.include_router(pages.router)
    return app


def listen(endpoint: Endpoint, settings: Settings) -> tuple[socket.socket, str]:
    """Return the listening socket and its URL."""
    guarded = settings.access.has_tokens
    endpoint.require_guard(guarded=guarded, by="access.operator_tokens or access.viewer_tokens")
    listener = endpoint.bind()
    reached = replace(endpoint, host=endpoint.local_host, port=listener.getsockname()[1])
    return listener, f"{'https' if settings.tls else 'http'}://{reached}"


@contextmanager
def serving(app: FastAPI, listener: socket.socket, tls: TlsSettings | None) -> Iterator[None]:
    """Serve in a thread while the block lasts."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=2,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise HeavyspotError("the HTTP server did not start")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join(5)
