"""The packed forms of a payload and of the store's own JSON. What was never packed reads as it is.

Stores depend on every byte of the phrases and abbreviations here. Never edit them: add a form.
"""

import binascii
import sys
from typing import NamedTuple

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# A reading is too short to teach a compressor its own keys, so it is told them beforehand.
_PHRASES = b"".join(
    (
        b'{"machine": "", "time": "2026-T00:00:00+00:00", "rpm": , "channels": {"": {"unit": "g", ',
        b'"x1": {"amp": , "phase": }, "overall": , "broadband_g": }}}',
        b'"state":"stopped","state":"coast-down","state":"run-up","sweep":[{"rpm":,"x1":{"}}},',
        b'"unit":"um pp","quality":["ski-slope","mains-hum","clipped"],"unit_assumed":true},',
        b'"speed":{"source":"nominal","tach_problem":null},"speed":{"source":"spectrum","spread":',
        b'{"machine":"","time":"2026-T:00Z","rpm":,"state":"steady","duration_s":1.0,',
        b'"speed":{"source":"tach","spread":0.0000,"repaired_pulses":0,"tach_problem":null},',
        b'"channels":{"":{"unit":"mm/s rms","x1":{"amp":0.0',
        *(b',"phase":null},"x%d":{"amp":0.00' % order for order in range(2, 9)),
        b',"phase":null},"overall":0.,"noise":0.0,"broadband_g":0.,"kurtosis":3.,"peaks":[[',
        b']],"envelope":{"band_hz":[.0],"resolution_hz":1.0,"peaks":[[]],"repeat_hz":null},',
        b'"quality":[]},"spool":{"waiting":0,"dropped":0}}',
    )
)
# JSON holds no raw control character but white space, so these stand for nothing else.
_IN_PEAKS = (
    (b"],[", b"\x01"),
    (b",0.00", b"\x02"),
    (b",0.0", b"\x03"),
    (b",0.", b"\x04"),
    (b',"phase":', b"\x05"),
)
_IN_TREND_POINTS = (('":["mm/s rms",', "\x01"), ('],"', "\x02"), (",null", "\x03"))
_IN_INDICATORS = (("],[],[],false", "\x04"), ("],[", "\x05"), (",0.0", "\x06"), (",0.", "\x07"))
_COMPRESSED_TEXT = "\x10"
_FRAME_START = b"\x28\xb5\x2f\xfd"  # the same in every Zstandard frame, so it is left off

# Up to here the quick form leaves four rows to a page of SQLite. The other takes far longer.
_QUICK_BYTES = 3000
# SQLite gives a rollup of over 1,000 bytes a page of 4,096 to itself.
_LONGEST_TEXT = 500


class _Form(NamedTuple):
    """A packed payload is its form's tag, with which no JSON starts, and a Zstandard frame."""

    tag: bytes
    abbreviations: tuple[tuple[bytes, bytes], ...]
    phrases: zstd.ZstdDict
    compressor: zstd.ZstdCompressor  # it has a lock of its own

    def pack(self, payload: bytes) -> bytes:
        shorter = _abbreviated(payload, self.abbreviations)
        frame = self.compressor.compress(shorter, zstd.ZstdCompressor.FLUSH_FRAME)
        return self.tag + frame[len(_FRAME_START) :]

    def unpack(self, packed: bytes) -> bytes:
        payload = zstd.ZstdDecompressor(self.phrases).decompress(_FRAME_START + packed[1:])
        for phrase, sign in self.abbreviations:
            payload = payload.replace(sign, phrase)
        return payload


def _abbreviated(payload: bytes, abbreviations: tuple[tuple[bytes, bytes], ...]) -> bytes:
    for phrase, sign in abbreviations:
        payload = payload.replace(phrase, sign)
    return payload


def _form(tag: bytes, abbreviations: tuple[tuple[bytes, bytes], ...], *, level: int) -> _Form:
    phrases = zstd.ZstdDict(_abbreviated(_PHRASES, abbreviations), is_raw=True)
    compressor = zstd.ZstdCompressor(level, zstd_dict=phrases.as_digested_dict)
    return _Form(tag, abbreviations, phrases, compressor)


_QUICK, _THOROUGH = _form(b"\x01", (), level=1), _form(b"\x02", _IN_PEAKS, level=5)
_FORMS = {form.tag: form for form in (_QUICK, _THOROUGH)}


def pack(payload: bytes) -> bytes:
    """Return a payload as the store keeps it."""
    quick = len(payload) <= _QUICK_BYTES or any(sign in payload for _, sign in _IN_PEAKS)
    return (_QUICK if quick else _THOROUGH).pack(payload)


def is_packed(stored: bytes) -> bool:
    """Return whether a stored payload is in a packed form."""
    return stored[:1] in _FORMS


def unpack(stored: bytes) -> bytes:
    """Return a stored payload as it arrived."""
    form = _FORMS.get(stored[:1])
    return form.unpack(stored) if form else stored


def shorten(json: str) -> str:
    """Return a trend point's JSON as the store keeps it."""
    for phrase, sign in _IN_TREND_POINTS:
        json = json.replace(phrase, sign)
    return json


def lengthen(stored: str) -> str:
    """Return a stored trend point's JSON."""
    for phrase, sign in _IN_TREND_POINTS:
        stored = stored.replace(sign, phrase)
    return stored


def pack_indicators(json: str) -> str:
    """Return the JSON of a rollup's indicators as the store keeps it."""
    text = shorten(json)
    for phrase, sign in _IN_INDICATORS:
        text = text.replace(phrase, sign)
    if len(text) <= _LONGEST_TEXT:
        return text
    packed = binascii.b2a_base64(_QUICK.pack(text.encode()), newline=False)
    return _COMPRESSED_TEXT + packed.decode()


def unpack_indicators(stored: str) -> str:
    """Return the JSON of a rollup's stored indicators."""
    if stored.startswith(_COMPRESSED_TEXT):
        stored = unpack(binascii.a2b_base64(stored[1:])).decode()
    for phrase, sign in _IN_INDICATORS:
        stored = stored.replace(sign, phrase)
    return lengthen(stored)
