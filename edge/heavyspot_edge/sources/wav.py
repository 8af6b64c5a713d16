"""WAV, RF64, Wave64 and FLAC files. Integers are scaled to -1 to 1."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import soundfile

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import FileBytes
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.riff import is_wav, read_wav_header
from heavyspot_edge.tables.stamps import stamp_within

_CHUNK_VALUES = 1 << 17


class WavContents(Contents):
    """A sound file's channels, by number."""

    def __init__(self, path: Path, file: BinaryIO, closing: ExitStack) -> None:
        where = str(path)
        if is_wav(file.read(12)):  # libsndfile takes a truncated file for a short one
            header = read_wav_header(where, file.read)
            if not header.is_placeholder:
                FileBytes(where, file).require(file.tell() + header.data_bytes)
        try:
            self._sound = sound = closing.enter_context(soundfile.SoundFile(path))
        except soundfile.LibsndfileError as error:
            raise InputError(f"{where}: is damaged, or no WAV file: {error.error_string}") from None
        series = [
            Series(sound.frames, number=number, rate_hz=float(sound.samplerate))
            for number in range(1, sound.channels + 1)
        ]
        remark = "a WAV file's channels have numbers, not names"
        stamp = stamp_within(sound.date) or ""
        super().__init__(where, series, remark=remark, stamp=stamp if ":" in stamp else None)

    def chunks(self, picked: Sequence[Series]) -> Iterator[Floats]:
        """Yield the channels, all from one pass."""
        sound, columns = self._sound, [self.series.index(item) for item in picked]
        done = 0
        while done < sound.frames:
            try:
                sound.seek(done)
                frames = sound.read(_CHUNK_VALUES // sound.channels, always_2d=True)
            except soundfile.LibsndfileError:
                frames = ()
            if not len(frames):
                raise InputError(f"{self.where}: is damaged or cut short after sample {done}")
            done += len(frames)
            yield frames.T[columns]
