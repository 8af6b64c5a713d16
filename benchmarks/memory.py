"""Peak resident memory of reading and measuring a short and a long recording, in each format.

Run `python -m benchmarks.memory`. Each recording has 4 channels and a tach at 25.6 kHz, is written
to a temporary folder, and is read by a fresh process. It exits 1 if any is over the limit.
"""

import argparse
import importlib
import importlib.util
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

LIMIT_MB = 150
RATE_HZ = 25_600
RPM = 1500
COLUMNS = 5


def signal(seconds):
    """Return rows of four sensors and a tach. The noise is fresh, so that it can't compress."""
    turns = np.arange(RATE_HZ) / RATE_HZ * RPM / 60
    rows = np.random.default_rng(1).standard_normal((COLUMNS, seconds * RATE_HZ), np.float32) / 20
    rows += np.tile(0.3 * np.cos(2 * np.pi * turns), seconds).astype(np.float32)
    rows[-1] = np.tile(0.9 * (turns % 1 < 0.05), seconds)
    return rows


def write_csv(path, rows):
    with path.open("w") as file:
        file.write("time,a,b,c,d,tach\n")
        for start in range(0, rows.shape[1], RATE_HZ):
            times = (start + np.arange(RATE_HZ)) / RATE_HZ
            table = np.vstack([times, rows[:, start : start + RATE_HZ]]).T
            file.write(
                ("%.7f" + ",%.5f" * COLUMNS + "\n") * RATE_HZ % tuple(table.ravel().tolist())
            )


def write_wav(path, rows):
    import soundfile

    soundfile.write(path, rows.T, RATE_HZ, subtype="PCM_24", format="RF64")


def write_npy(path, rows):
    np.save(path, np.ascontiguousarray(rows.T))


def write_mat(path, rows):
    from scipy.io import savemat

    savemat(path, {"samples": rows.T, "fs": float(RATE_HZ)}, do_compression=True)


def write_tdms(path, rows, size=None):
    from nptdms import ChannelObject, TdmsWriter

    size = size or rows.shape[1]
    with TdmsWriter(path) as writer:
        for start in range(0, rows.shape[1], size):
            writer.write_segment(
                [
                    ChannelObject("rig", str(at), row, {"wf_increment": 1 / RATE_HZ})
                    for at, row in enumerate(rows[:, start : start + size], start=1)
                ]
            )


def write_uff(path, rows, *, binary):
    with path.open("wb") as file:
        for row in rows:
            kind = f"b{1:6}{2:6}{11:12}{row.nbytes:12}{0:6}{0:6}{0:12}{0:12}" if binary else ""
            header = [
                "    -1",
                f"    58{kind}",
                *["NONE"] * 5,
                f"{1:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{1:4} {'NONE':10}{0:10}{0:4}",
                f"{2:10}{len(row):10}{1:10}{0:13.5E}{1 / RATE_HZ:13.5E}{0:13.5E}",
                *(f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for code in (17, 12, 0, 0)),
            ]
            file.write("".join(f"{line}\n" for line in header).encode())
            for piece in np.split(row, range(60_000, len(row), 60_000)):
                form = ("%13.5E" * 6 + "\n") * (len(piece) // 6)
                form += ("%13.5E" * (len(piece) % 6) + "\n") * bool(len(piece) % 6)
                file.write(piece.tobytes() if binary else (form % tuple(piece.tolist())).encode())
            file.write(b"    -1\n")


# The suffix, the writer, and the bytes that one instant takes.
FORMATS = {
    "csv": (".csv", write_csv, 54),
    "wav": (".wav", write_wav, 15),
    "npy": (".npy", write_npy, 20),
    "mat": (".mat", write_mat, 15),
    "tdms": (".tdms", write_tdms, 20),
    "tdms-logged": (".tdms", lambda path, rows: write_tdms(path, rows, RATE_HZ // 10), 20),
    "uff": (".uff", lambda path, rows: write_uff(path, rows, binary=False), 66),
    "uff-binary": (".uff", lambda path, rows: write_uff(path, rows, binary=True), 20),
    "stream": (".raw", lambda path, rows: np.ascontiguousarray(rows.T).tofile(path), 20),
}


def peak_mb():
    """Linux's ru_maxrss starts from the parent's size, so its own count is preferred."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_agent(path):
    """Read and measure one recording as the agent does, and print the figures."""
    from heavyspot.machine.file import Machine
    from heavyspot_edge.measure import measure
    from heavyspot_edge.sources.recording import open_recording
    from heavyspot_edge.sources.stream import stream_blocks

    if importlib.util.find_spec("heavyspot_edge.agent"):
        importlib.import_module("heavyspot_edge.agent")
    first = 2 if path.suffix == ".csv" else 1
    machine = Machine(
        rpm=RPM,
        acquisition={"tach": first + 4, "sample_rate_hz": RATE_HZ},
        channels={f"c{at}": {"source": first + at, "unit": "g"} for at in range(4)},
    )

    def blocks():
        if path.suffix == ".raw":
            with path.open("rb") as file:
                yield from stream_blocks(file, machine, window_s=1, sample_format="f32le")
        else:
            with open_recording(path, machine) as recording:
                yield from recording.blocks(1)

    count, measuring_s, start_s = 0, 0.0, time.process_time()
    for block in blocks():
        before_s = time.process_time()
        reading = measure(machine, block, time=datetime.now(UTC))
        measuring_s += time.process_time() - before_s
        count += 1
        if abs(reading.rpm - RPM) > 1:
            sys.exit(f"{path.name}: second {count} reads {reading.rpm} rpm")
    reading_s = time.process_time() - start_s - measuring_s
    print(json.dumps({"windows": count, "peak_mb": peak_mb(), "reading_s": reading_s}))


def measure_format(name, seconds):
    suffix, write, _ = FORMATS[name]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording" + suffix)
        write(path, signal(seconds))
        command = [sys.executable, __file__, "--read", str(path)]
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        if result["windows"] != seconds:
            sys.exit(f"{name}: read {result['windows']} of {seconds} seconds")
        return result | {"file_mb": path.stat().st_size / 1e6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS, help=", ".join(FORMATS))
    parser.add_argument("--long-mb", type=float, default=500, help="the long recording's size")
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.read:
        return run_agent(args.read)
    print("format       5 s: peak MB  long: file MB  seconds  peak MB  read at x real time")
    worst_mb = 0
    for name in args.formats:
        seconds = max(5, round(args.long_mb * 1e6 / FORMATS[name][2] / RATE_HZ))
        short, long = measure_format(name, 5), measure_format(name, seconds)
        worst_mb = max(worst_mb, short["peak_mb"], long["peak_mb"])
        print(
            f"{name:12} {short['peak_mb']:12.0f} {long['file_mb']:14.0f} {seconds:8} "
            f"{long['peak_mb']:8.0f} {seconds / long['reading_s']:20.0f}",
            flush=True,
        )
    return int(worst_mb > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
