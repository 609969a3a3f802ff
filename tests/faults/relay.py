"""A TCP relay on loopback that can swallow what passes, as a broken cable does: without a word."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

from h2twin_edge.address import LOOPBACK, Address


class Relay(socketserver.ThreadingTCPServer):
    def __init__(self, target):
        super().__init__((LOOPBACK, 0), _Link)
        self.target, self.address = target, Address(*self.server_address)
        self.passes_requests = self.passes_answers = True
        self.mendings = 0
        threading.Thread(target=self.serve_forever, args=[0.05]).start()

    def mend(self):
        """The old connections have lost bytes, so they are ended."""
        self.passes_requests = self.passes_answers = True
        self.mendings += 1

    def server_close(self):
        self.shutdown()
        self.mend()
        super().server_close()


class _Link(socketserver.BaseRequestHandler):
    def handle(self):
        relay, near, mendings = self.server, self.request, self.server.mendings
        with suppress(OSError), socket.create_connection(relay.target) as far:
            is_cut = {near: False, far: False}
            while relay.mendings == mendings:
                for source in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    passes = relay.passes_requests if source is near else relay.passes_answers
                    is_cut[source] |= not passes
                    if not is_cut[source]:
                        (far if source is near else near).sendall(data)
