"""Modbus TCP by hand: a client and a device that share no code with ours."""

import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from h2twin_edge.rig import DeviceLost

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, settings="shadow = false"):
    return (EXAMPLES / name).read_text().replace("shadow = true", f"{settings}\n")


def unless_lost(call, *arguments):
    with suppress(DeviceLost):
        return call(*arguments) or True
    return None


def ask(port, request, unit=1):
    """A request and its reply, both in hexadecimal and without their header."""
    pdu = bytes.fromhex(request)
    with socket.create_connection(("127.0.0.1", port), 60) as line, line.makefile("rb") as reply:
        line.sendall(struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu)
        _, _, length, _ = struct.unpack(">HHHB", reply.read(7))
        return reply.read(length - 1).hex()


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            while len(header := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                pdu = self.rfile.read(length - 1)
                self.server.requests.append((unit, pdu.hex()))
                if (reply := self.server.answer(pdu)) is not None:
                    self.wfile.write(
                        struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply
                    )


class ScriptedDevice(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.port, self.requests = self.server_address[1], []
        self.registers = {}
        """By function code and address. All others are 0."""
        self.replies = {}
        """By the start of a request, in place of the right reply. None is silence."""

    def answer(self, pdu):
        for start, reply in dict(self.replies).items():
            if pdu.hex().startswith(start):
                return reply and bytes.fromhex(reply)
        code, address, count = struct.unpack(">BHH", pdu[:5])
        values = [self.registers.get((code, address + n), 0) for n in range(count)]
        if code in (1, 2):
            return bytes([code, 1, sum(bit << n for n, bit in enumerate(values))])
        return struct.pack(f">BB{count}H", code, 2 * count, *values) if code in (3, 4) else pdu[:5]

    @property
    def writes(self):
        return [pdu for _, pdu in self.requests if int(pdu[:2], 16) > 4]


@contextmanager
def scripted_device():
    with ScriptedDevice() as device:
        threading.Thread(target=device.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield device
        finally:
            device.shutdown()
