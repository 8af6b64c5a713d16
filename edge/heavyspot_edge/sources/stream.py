"""Interleaved samples from a pipe, raw or behind a WAV header."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.block import Block, Floats
from heavyspot_edge.sources.arrays import as_floats
from heavyspot_edge.sources.contents import MAX_SERIES, Contents, Series
from heavyspot_edge.sources.riff import WavHeader, is_wav, read_wav_header
from heavyspot_edge.sources.timebase import agreed_rate_hz
from heavyspot_edge.sources.windows import cut_blocks, pick_series, window_samples

__all__ = ["stream_blocks"]

_WHERE = "the sample stream"
_READ_BYTES = 1 << 20
_TRAILERS = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"iXML", b"PEAK", b"JUNK", b"smpl")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Format:
    """A sample of `width` bytes, of which the first `used` hold it."""

    kind: str
    width: int
    used: int

    def decode(self, raw: bytes) -> Floats:
        if self.kind == "float":
            return as_floats(np.frombuffer(raw, f"<f{self.width}"))
        octets = np.frombuffer(raw, np.uint8).reshape(-1, self.width)
        if self.kind == "unsigned":
            return as_floats(octets[:, 0]) / 128 - 1
        padded = np.zeros((len(octets), 4), np.uint8)
        padded[:, 4 - self.used :] = octets[:, : self.used]
        return as_floats(padded.view("<i4")[:, 0]) / 2.0**31


_FORMATS = {
    "u8": _Format("unsigned", 1, 1),
    "s16le": _Format("signed", 2, 2),
    "s24le": _Format("signed", 3, 3),
    "s24_le": _Format("signed", 4, 3),  # ALSA's S24_LE is padded; its S24_3LE is packed
    "s32le": _Format("signed", 4, 4),
    "f32le": _Format("float", 4, 4),
    "f64le": _Format("float", 8, 8),
}
_SPELLINGS = {"s243le": "s24le", "floatle": "f32le", "float64le": "f64le"}


class _Pipe:
    """Reads that are short only at the end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._held = file, b""

    def read(self, count: int) -> bytes:
        raw, self._held = bytearray(self._held[:count]), self._held[count:]
        while len(raw) < count and (more := self._file.read(count - len(raw))):
            raw += more
        return bytes(raw)

    def peek(self, count: int) -> bytes:
        raw = self.read(count)
        self._held = raw + self._held
        return raw

    def header(self) -> WavHeader | None:
        if not is_wav(self.peek(12)):
            return None
        self.read(12)
        return read_wav_header(_WHERE, self.read)


class _StreamContents(Contents):
    def __init__(
        self, pipe: _Pipe, form: _Format, count: int, header: WavHeader | None, window: int
    ) -> None:
        series = [Series(1, number=number) for number in range(1, count + 1)]
        super().__init__(_WHERE, series, remark="a stream's channels have numbers, not names")
        self._pipe, self._form, self._header, self._window = pipe, form, header, window
        self._frame = form.width * count

    def chunks(self, picked: Sequence[Series]) -> Iterator[Floats]:
        columns = [self.series.index(item) for item in picked]
        frame, done = self._frame, 0
        boundary = self._header.data_bytes // frame if self._header else None
        while True:
            if done == boundary:
                if self._is_over():
                    break
                following = self._next_part()
                boundary = done + following if following else None
            # Never past the window's end, or a full window would wait for the next one's samples.
            wanted = min(self._window - done % self._window, _READ_BYTES // frame)
            wanted = wanted if boundary is None else min(wanted, boundary - done)
            raw = self._pipe.read(wanted * frame)
            count, spare = divmod(len(raw), frame)
            if count:
                done += count
                yield self._form.decode(raw[: count * frame]).reshape(count, -1).T[columns]
            if spare:
                log.warning(
                    "%s: ends in the middle of a frame; check its format and channel count", _WHERE
                )
            if count < wanted:
                break
        if not done:
            raise InputError(f"{_WHERE}: ended before its first sample")

    def _is_over(self) -> bool:
        """Return whether the declared length was true. Tags may follow, after a byte of padding."""
        ahead = self._pipe.peek(5)
        return len(ahead) < 2 or ahead[:4] in _TRAILERS or ahead[1:] in _TRAILERS

    def _next_part(self) -> int | None:
        """Pass a header that follows the declared length, and return the frames it declares."""
        ahead = self._pipe.peek(self._frame + 12)
        start = next((at for at in range(self._frame + 1) if is_wav(ahead[at:])), None)
        if start is None:
            return None
        if start == self._frame:  # the declared length ended inside this frame
            return 1
        self._pipe.read(start)
        old, new = self._header, self._pipe.header()
        if not (old and new) or _signal(old) != _signal(new):
            raise InputError(f"{_WHERE}: a second WAV header changes the format, channels or rate")
        return new.data_bytes // self._frame


def stream_blocks(
    file: BinaryIO,
    machine: Machine,
    *,
    window_s: float,
    sample_format: str = "s16le",
    channel_count: int | None = None,
) -> Iterator[Block]:
    """Yield each window as soon as it has arrived. Integers are scaled to -1 to 1.

    A WAV header gives the format, the channels and the rate. Without one, `channel_count`
    defaults to the highest column number in the machine file.
    """
    form, pipe = _format(sample_format), _Pipe(file)
    if header := pipe.header():
        if header.sample_format is None:
            raise InputError(f"{_WHERE}: is compressed WAV; send integers or floats")
        if channel_count not in (None, header.channel_count):
            raise InputError(
                f"{_WHERE}: its WAV header says {header.channel_count} channels, "
                f"not {channel_count}; leave the channel count out"
            )
        form, channel_count = _FORMATS[header.sample_format], header.channel_count
    elif channel_count is None:
        sources = map(str, [*machine.sources, machine.acquisition.tach])
        channel_count = max((int(item) for item in sources if item.isdecimal()), default=1)
    if not 1 <= channel_count <= MAX_SERIES:
        raise InputError(f"{_WHERE}: can have 1 to {MAX_SERIES} channels, not {channel_count}")
    given_hz = machine.acquisition.sample_rate_hz
    if not (given_hz or header):
        raise InputError(
            f"{_WHERE}: has no WAV header, so the machine file must give acquisition.sample_rate_hz"
        )
    rate_hz = agreed_rate_hz(_WHERE, given_hz, header.rate_hz if header else None)
    window = window_samples(window_s, rate_hz)
    contents = _StreamContents(pipe, form, channel_count, header, window)
    chunks = contents.read(pick_series(contents, machine))
    yield from cut_blocks(chunks, machine, rate_hz=rate_hz, window_s=window_s)


def _signal(header: WavHeader) -> tuple[str | None, int, float]:
    return header.sample_format, header.channel_count, header.rate_hz


def _format(text: str) -> _Format:
    name = text.strip().lower()
    if name not in _FORMATS:
        name = _SPELLINGS.get(name.replace("_", ""), name.replace("_", ""))
    if name not in _FORMATS:
        raise InputError(f"unknown sample format {text[:40]!r}; use one of {', '.join(_FORMATS)}")
    return _FORMATS[name]
