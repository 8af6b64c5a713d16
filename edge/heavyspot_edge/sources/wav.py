"""WAV, RF64, Wave64 and FLAC files. Integers are scaled to -1 to 1."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import soundfile

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import FileBytes, FilePart
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.riff import is_wav, read_wav_header
from heavyspot_edge.tables.stamps import stamp_within

_CHUNK_VALUES = 1 << 17
_SPARE_BYTES = 1024  # less than this after the stated length is padding, and no lost samples
_FLAC_FRAMES = 1024
_SUBTYPES = {"u8": ("PCM_U8", 1), "s16le": ("PCM_16", 2), "s24le": ("PCM_24", 3)}
_SUBTYPES |= {"s32le": ("PCM_32", 4), "f32le": ("FLOAT", 4), "f64le": ("DOUBLE", 8)}


class WavContents(Contents):
    """A sound file's channels, by number."""

    def __init__(self, path: Path, file: BinaryIO, closing: ExitStack) -> None:
        where = str(path)
        try:
            sound, sign = _unfinished_wav(where, file) or (soundfile.SoundFile(path), "")
        except soundfile.LibsndfileError as error:
            raise InputError(f"{where}: is damaged, or no WAV file: {error.error_string}") from None
        self._frames = closing.enter_context(sound).frames
        if sound.format == "FLAC" and not _reaches_its_end(sound):
            self._frames, sign = _readable_frames(path), "its samples end before its header says"
            sound = closing.enter_context(soundfile.SoundFile(path))  # a failed seek sticks
        elif sound.format == "W64" and "should be" in sound.extra_info:
            sign = "its header gives another length"
        self._sound = sound
        series = [
            Series(self._frames, number=number, rate_hz=float(sound.samplerate))
            for number in range(1, sound.channels + 1)
        ]
        remark = "a WAV file's channels have numbers, not names"
        stamp = stamp_within(sound.date) or ""
        super().__init__(where, series, remark=remark, stamp=stamp if ":" in stamp else None)
        if sign:
            self.note_unfinished(sign)

    def chunks(self, picked: Sequence[Series]) -> Iterator[Floats]:
        """Yield the channels, all from one pass."""
        sound, columns = self._sound, [self.series.index(item) for item in picked]
        done = 0
        while done < self._frames:
            try:
                sound.seek(done)
                wanted = min(_CHUNK_VALUES // sound.channels, self._frames - done)
                frames = sound.read(wanted, always_2d=True)
            except soundfile.LibsndfileError:
                frames = ()
            if not len(frames):
                raise InputError(f"{self.where}: is damaged or cut short after sample {done}")
            done += len(frames)
            yield frames.T[columns]


def _unfinished_wav(where: str, file: BinaryIO) -> tuple[soundfile.SoundFile, str] | None:
    """Return the samples that follow a header whose length is not theirs, and what shows that."""
    if not is_wav(file.read(12)):
        return None
    header = read_wav_header(where, file.read)
    start, source = file.tell(), FileBytes(where, file)
    end, size = start + header.data_bytes, source.size
    after = source.read_at(end, min(9, size - end)) if end < size else b""
    # Tags may follow the samples, after a byte of padding. They begin with a name and a size.
    tag = re.match(rb"\0?(?:ID3|TAG|APETAG|([A-Za-z_][\w ]{3})(....))", after, re.S)
    is_tagged = tag and (not tag[2] or int.from_bytes(tag[2], "little") <= size - end)
    spare = _SPARE_BYTES if header.data_bytes else 0
    if end <= size and (is_tagged or size <= end + spare or source.written_size() <= end + spare):
        return None
    if header.sample_format not in _SUBTYPES or not header.rate_hz:
        if not header.is_placeholder:
            source.require(end)
        return None
    subtype, width = _SUBTYPES[header.sample_format]
    frame = width * header.channel_count
    frames = min(-((start - source.written_size()) // frame), (size - start) // frame)
    sound = soundfile.SoundFile(
        FilePart(file, start, start + max(frames, 0) * frame),
        format="RAW",
        subtype=subtype,
        endian="LITTLE",
        samplerate=int(header.rate_hz),
        channels=header.channel_count,
    )
    return sound, f"its header gives {header.data_bytes:,} bytes of samples, of {size - start:,}"


def _reaches_its_end(sound: soundfile.SoundFile) -> bool:
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except (soundfile.LibsndfileError, OverflowError):
        return False


def _readable_frames(path: Path) -> int:
    count = 0
    with soundfile.SoundFile(path) as sound, suppress(soundfile.LibsndfileError):
        while read := len(sound.read(_FLAC_FRAMES)):
            count += read
    return count
