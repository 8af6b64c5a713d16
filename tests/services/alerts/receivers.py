"""A mail server and a webhook on loopback."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.servers import free_port


@contextmanager
def mail_server():
    class Box(list):
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            self.asked.append(address)
            if address not in self.refusing:
                envelope.rcpt_tos.append(address)
            return self.refusing.get(address, "250 OK")

        async def handle_DATA(self, _server, _session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            self[-1].reached = envelope.rcpt_tos
            return "250 OK"

        def subjects(self, address):
            return [mail["Subject"] for mail in self if address in mail.reached]

    box, port = Box(), free_port()
    box.asked, box.refusing = [], {}  # the answer to give for an address
    box.url = f"mailto://127.0.0.1:{port}?from=heavyspot@plant.example&to=crew@plant.example"
    controller = Controller(box, hostname="127.0.0.1", port=port, ready_timeout=60)
    controller.start()
    try:
        yield box
    finally:
        controller.stop()


@contextmanager
def webhook():
    """Yield a server with `got` and `fetched`, and the `status` that it answers with."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            (server.got if server.status == 200 else server.refused).append(body)
            self.send_response(server.status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def do_GET(self):
            server.fetched.append(self.path)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.refused, server.status = [], [], 200
        server.fetched = []
        server.url = f"json://user:hunter2@127.0.0.1:{server.server_port}/hunter3"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
