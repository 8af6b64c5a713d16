"""The demo's cheapest machine: a dryer fan with one level sensor, which is polled over Modbus."""

import random
import struct
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingTCPServer

from heavyspot.machine import Machine, load_machine
from heavyspot.reading import Reading
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Agent
from heavyspot_edge.delivery import run_loop
from heavyspot_edge.devices.decoder import Decoder
from heavyspot_edge.devices.transports.modbus import Poll, Span
from heavyspot_edge.spool import Spool
from heavyspot_service.demo.field import HISTORY_READINGS
from heavyspot_service.demo.plant import HISTORY_DAYS

_FILE = """\
name = "Dryer fan 4"
area = "Dryer"
rpm = 985
read_by = "service"

[severity]
group = "medium-flexible"

[device]
url = "modbus://127.0.0.1:{port}"
preset = "banner-qm30vt2"
every_s = 1
"""
_MAP = Span(function=3, start=5200, stop=5222)
_REQUEST = struct.Struct(">3H2B2H")
_ERROR, _NO_SUCH_ADDRESS = 0x80, 2
_RISE_FROM_DAY, _USUAL_MM_S, _RISE_MM_S_A_DAY = 12, 1.8, 0.11


def _registers(day: float, scatter: random.Random) -> bytes:
    """Return what a Banner QM30VT2 holds, in thousandths. The level rises from its twelfth day."""
    mm_s = _USUAL_MM_S + _RISE_MM_S_A_DAY * max(0.0, day - _RISE_FROM_DAY)
    by_offset = {1: 0.6 * mm_s, 5: mm_s, 10: 0.08, 11: 0.11, 12: 3.0, 13: 3.0}
    values = (by_offset.get(at, 0.0) for at in range(_MAP.stop - _MAP.start))
    return b"".join(round(1000 * one * scatter.gauss(1, 0.02)).to_bytes(2) for one in values)


class _Sensor(StreamRequestHandler):
    def handle(self) -> None:
        scatter = random.Random(0)
        with suppress(OSError):
            while len(request := self.rfile.read(_REQUEST.size)) == _REQUEST.size:
                transaction, _, _, unit, function, start, count = _REQUEST.unpack(request)
                answer = bytes([function | _ERROR, _NO_SUCH_ADDRESS])
                if function == _MAP.function and _MAP.start <= start <= _MAP.stop - count:
                    held = _registers(HISTORY_DAYS, scatter)[2 * (start - _MAP.start) :]
                    answer = bytes([function, 2 * count]) + held[: 2 * count]
                head = struct.pack(">3HB", transaction, 0, 1 + len(answer), unit)
                self.wfile.write(head + answer)


class _Gateway(ThreadingTCPServer):
    daemon_threads = True


@contextmanager
def level_sensor(plant: Path) -> Iterator[Machine]:
    """Play the sensor on loopback while the block lasts, and write its machine's file."""
    with _Gateway(("127.0.0.1", 0), _Sensor) as gateway:
        threading.Thread(target=gateway.serve_forever, args=(0.1,), daemon=True).start()
        try:
            path = plant / "dryer-fan.toml"
            path.write_text(_FILE.format(port=gateway.server_address[1]), encoding="utf-8")
            yield load_machine(path)
        finally:
            gateway.shutdown()


def send_history(machine: Machine, broker: BrokerAddress, spool_path: Path, now: datetime) -> None:
    """Send the polls of the last weeks, and wait until the service has stored them."""

    def readings() -> Iterator[Reading]:
        decoder, scatter = Decoder(machine, machine.device[0]), random.Random(1)
        for index in range(HISTORY_READINGS):
            day = HISTORY_DAYS * index / HISTORY_READINGS
            then = now - timedelta(days=HISTORY_DAYS - day)
            if reading := decoder.decode(Poll({_MAP: _registers(day, scatter)}), now=then).reading:
                yield reading

    with closing(Spool(spool_path, machine.id)) as spool:
        run_loop(Agent(machine.id, broker, spool).run(readings()))
