"""Modbus TCP and RTU. Only the two functions that read registers are ever sent."""

import asyncio
import logging
import zlib
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.devices.message import Down, Message, UnusableError
from heavyspot_edge.devices.transports.sharing import Connections

_EVERY_S = 10.0
_MOST_REGISTERS = 125
_MOST_SILENCES = 3  # then the connection itself is suspect
_WIDEST_GAP = 16  # reading across this many costs less than a second request
# A silent unit holds a serial line for its whole timeout, so it gets about this share of the time.
_SILENT_SHARE, _LONGEST_PAUSE_S = 0.1, 60.0
_QUIET_CHARACTERS = 4 * 11  # in bits: RTU frames are parted by 3.5 characters of silence
_OF_A_HOLE = frozenset((2, 3, 4))  # what devices answer to a read across unused addresses
_TORN, _SHORT = -1, -2  # beside the device's own exception codes
_REFUSALS = {
    1: "it does not know this function; try the other of function = 3 and 4",
    2: "it has no such address",
    3: "it does not take this request",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to this unit_id",
    11: "the gateway gets no answer from this unit_id",
}

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every silence, with a dump


@dataclass(frozen=True, order=True)
class Span:
    """Registers from `start` up to `stop`, to be read at one instant."""

    function: int
    start: int
    stop: int


class Poll(Message):
    """The registers of one poll. A span that was refused holds the device's exception code."""

    def __init__(self, answers: Mapping[Span, bytes | int]) -> None:
        self._answers = answers

    def find(self, value: Value) -> Any:
        start = value.address or 0
        stop = start + value.registers
        for span, answer in self._answers.items():
            if span.function == value.function and span.start <= start and stop <= span.stop:
                if isinstance(answer, int):
                    raise _refusal(span, answer)
                return answer[2 * (start - span.start) : 2 * (stop - span.start)]
        raise UnusableError("no-value", "its registers were not read")

    def raw(self) -> Any:
        return {
            f"function {span.function}, address {span.start} to {span.stop - 1}": (
                str(_refusal(span, answer)) if isinstance(answer, int) else answer.hex(" ", 2)
            )
            for span, answer in self._answers.items()
        }


def _refusal(span: Span, code: int) -> UnusableError:
    if code < 0:
        why = "changed while they were read" if code == _TORN else "came in the wrong number"
        return UnusableError("lost-packets", f"its registers {why}")
    why = _REFUSALS.get(code, f"exception {code}")
    return UnusableError(
        "bad-status", f"the device refuses addresses {span.start} to {span.stop - 1}: {why}"
    )


def spans_of(mapping: Mapping[str, Value], *, across_gaps: bool) -> list[Span]:
    """Return few requests that cover these values, with each amplitude beside its phase."""
    own = {
        key: Span(value.function or 3, value.address or 0, (value.address or 0) + value.registers)
        for key, value in mapping.items()
    }
    for key, phase in own.items() if across_gaps else ():
        amp = own.get(key.removesuffix("_phase"))
        if amp and (both := _joined(*sorted((amp, phase)), gap=_MOST_REGISTERS)):
            own[key] = own[key.removesuffix("_phase")] = both
    spans: list[Span] = []
    for span in sorted(set(own.values())):
        if spans and (both := _joined(spans[-1], span, gap=_WIDEST_GAP if across_gaps else 0)):
            spans[-1] = both
        else:
            spans.append(span)
    return spans


def _joined(first: Span, second: Span, *, gap: int) -> Span | None:
    stop = max(first.stop, second.stop)
    near = second.start - first.stop <= gap and stop - first.start <= _MOST_REGISTERS
    return (
        Span(first.function, first.start, stop)
        if near and first.function == second.function
        else None
    )


class Line:
    """A TCP connection or a serial port. One request is under way at a time."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._client: AsyncModbusSerialClient | AsyncModbusTcpClient | None = None
        self._settings: object = None
        self._silences = 0
        self.units: set[int] = set()

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self.close()

    def close(self) -> None:
        """Close it. The next poll opens it again."""
        if self._client:
            with suppress(OSError):
                self._client.close()
        self._client, self._silences = None, 0

    async def rest(self) -> None:
        """Close it once no request is under way."""
        async with self._turn:
            self.close()

    async def poll(self, link: Link, spans: list[Span]) -> dict[Span, bytes | int]:
        """Read these spans, or raise ConnectionError."""
        async with self._turn:
            while True:
                reused = await self._open(link)
                try:
                    answers = {span: await self._read_whole(link, span) for span in spans}
                    self._silences = 0
                    return answers
                except (ModbusException, OSError):
                    dropped = reused and not (self._client and self._client.connected)
                    self._silences += 1
                    # Without TCP's numbering, a late answer could be taken for the next request's.
                    if link.target.scheme == "modbus-rtu" or self._silences >= _MOST_SILENCES:
                        self.close()
                    if not dropped:  # a gateway closes a connection that has been idle
                        raise ConnectionError(
                            f"unit {link.unit_id} at {link.url} gives no answer "
                            f"in {link.timeout_s:g} s"
                        ) from None

    async def _open(self, link: Link) -> bool:
        """Return whether it was open already."""
        serial = None if link.target.host else (link.baud, link.parity, link.stop_bits)
        if self._client and self._client.connected and self._settings == (link.timeout_s, serial):
            return True
        self.close()
        self._client, self._settings = _client(link), (link.timeout_s, serial)
        with suppress(Exception):  # a serial driver raises whatever it likes, termios.error too
            if await self._client.connect():
                await asyncio.sleep(0)
                return False
        self.close()
        why = "takes no connection" if link.target.host else "is missing, in use, or not allowed"
        raise ConnectionError(f"{link.url} {why}")

    async def _read_whole(self, link: Link, span: Span) -> bytes | int:
        """A waveform takes many requests. If its start has changed by the last, it is torn."""
        parts = []
        starts = [*range(span.start, span.stop, _MOST_REGISTERS)]
        for start in starts if len(starts) == 1 else [*starts, span.start]:
            part = await self._read(
                link, span.function, start, min(_MOST_REGISTERS, span.stop - start)
            )
            if isinstance(part, int):
                return part
            parts.append(part)
        return _TORN if len(parts) > 1 and parts.pop() != parts[0] else b"".join(parts)

    async def _read(self, link: Link, function: int, start: int, count: int) -> bytes | int:
        assert self._client
        if not link.target.host:
            await asyncio.sleep(max(0.002, _QUIET_CHARACTERS / link.baud))
        read = (
            self._client.read_holding_registers
            if function == 3
            else self._client.read_input_registers
        )
        answer = await read(start, count=count, device_id=link.unit_id)
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # the library loses one that comes with the answer
        if answer.isError():
            return int(answer.exception_code)
        if len(answer.registers) != count:
            return _SHORT
        return b"".join(register.to_bytes(2) for register in answer.registers)


def _client(link: Link) -> AsyncModbusSerialClient | AsyncModbusTcpClient:
    url = link.target
    shared: dict[str, Any] = {"timeout": link.timeout_s, "retries": 0, "reconnect_delay": 0}
    if url.host:
        framer = FramerType.RTU if url.scheme == "modbus-rtu" else FramerType.SOCKET
        return AsyncModbusTcpClient(url.host, port=url.port, framer=framer, **shared)
    parity = link.parity[0].upper()
    return AsyncModbusSerialClient(
        url.path, baudrate=link.baud, parity=parity, stopbits=link.stop_bits, **shared
    )


async def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> AsyncGenerator[Message | Down, None]:
    """Poll every `every_s`. A unit that has been silent is tried again apart from the others."""
    url, loop = link.target, asyncio.get_running_loop()
    spans, close_spans = (spans_of(mapping, across_gaps=across) for across in (True, False))
    every_s, failures = link.every_s or _EVERY_S, 0
    # Machines are spread over a second, and one machine's devices are polled together.
    due = loop.time() + min(every_s, 1.0) * zlib.crc32(machine.id.encode()) / 2**32
    shared = partial(connections.shared, make=Line)
    async with shared(url) as line, shared((url, "for silent units")) as spare:
        line.units.add(link.unit_id)
        await asyncio.sleep(due - loop.time())
        while True:
            aside = bool(failures and url.host and len(line.units) > 1)
            try:
                poll = partial((spare if aside else line).poll, link)
                answers = await poll(spans)
                if spans != close_spans and not _OF_A_HOLE.isdisjoint(answers.values()):
                    answers = await poll(close_spans)
                    spans = close_spans if _OF_A_HOLE.isdisjoint(answers.values()) else spans
            except ConnectionError as error:
                failures += 1
                yield Down(str(error))
                if not url.host:
                    longest_s = min(link.timeout_s / _SILENT_SHARE, _LONGEST_PAUSE_S)
                    due = max(
                        due, loop.time() + min(failures * link.timeout_s, longest_s) - every_s
                    )
            else:
                failures = 0
                yield Poll(answers)
                if aside:
                    await spare.rest()
            late_s = max(0.0, loop.time() - due - every_s)
            due += every_s * (1 + late_s // every_s)
            await asyncio.sleep(due - loop.time())
