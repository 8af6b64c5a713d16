"""One agent on a plant's devices: python -m benchmarks.devices [modbus] [mqtt] [sparkplug] [opcua]

It needs Linux and Mosquitto. This process plays the devices, and answers for the service. Each
device has a new value every second. Beside them stand 25 Modbus units that never answer.
"""

import asyncio
import json
import logging
import os
import random
import struct
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import asynccontextmanager
from datetime import datetime
from itertools import count, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from heavyspot.topics import READINGS, machine_of, topic
from heavyspot_edge.devices.plant_agent import allow_many_connections
from heavyspot_edge.devices.transports.sparkplug_payload import Payload
from tests.servers import HEAVYSPOT, free_port, mosquitto, mqtt_client, process

DEVICES, SILENT = int(os.environ.get("DEVICES", 500)), 25
SETTLING_S, MEASURED_S = 6, 20
FLOAT = 9


def level():
    return round(random.uniform(2, 3), 3)


async def each_second():
    began = time.monotonic()
    for second in count(1):
        await asyncio.sleep(began + second - time.monotonic())
        yield second


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()


async def banner_sensors(number, *, silent=False):
    """Return the [device] tables of sensors that each have an address of their own."""

    async def answer(reader, writer):
        while len(request := await reader.read(12)) == 12 and not silent:
            transaction, _, _, unit, function, _, size = struct.unpack(">3H2B2H", request)
            head = struct.pack(">3H3B", transaction, 0, 3 + 2 * size, unit, function, 2 * size)
            writer.write(head + round(1000 * level()).to_bytes(2) * size)
        await reader.read()
        writer.close()

    servers = [await asyncio.start_server(answer, "127.0.0.1", 0) for _ in range(number)]
    ports = (server.sockets[0].getsockname()[1] for server in servers)
    return [
        f'url = "modbus://127.0.0.1:{p}"\npreset = "banner-qm30vt2"\nevery_s = 1' for p in ports
    ]


@asynccontextmanager
async def modbus(field, port):
    yield await banner_sensors(DEVICES)


@asynccontextmanager
async def mqtt(field, port):
    async def send():
        async for _ in each_second():
            for n in range(DEVICES):
                keys = (
                    f"{axis}_{key}" for axis in "xyz" for key in ("velocity_mm_sec", "rms_ACC_G")
                )
                sent = {"received": time.time(), "sensor_data": {key: level() for key in keys}}
                field.publish(f"ncd/{n}", json.dumps(sent))

    async with running(send()):
        url = f'url = "mqtt://127.0.0.1:{port}"\npreset = "ncd"\n'
        yield [f'{url}topic = "ncd/{n}"' for n in range(DEVICES)]


@asynccontextmanager
async def sparkplug(field, port):
    async def send():
        async for second in each_second():
            born = second % 20 == 1
            if born:
                numbers = count(1)
                field.publish("spBv1.0/g/NBIRTH/n", Payload(seq=0).SerializeToString())
            for n in range(DEVICES):
                sent = Payload(seq=next(numbers) % 256, timestamp=round(1000 * time.time()))
                name = {"name": b"level", "datatype": FLOAT} if born else {}
                sent.metrics.add(alias=n, float_value=level(), **name)
                kind = "DBIRTH" if born else "DDATA"
                field.publish(f"spBv1.0/g/{kind}/n/{n}", sent.SerializeToString())

    mapping = 'channels.a.overall = { metric = "level", unit = "mm/s rms" }'
    async with running(send()):
        yield [f'url = "sparkplug://127.0.0.1:{port}/g/n/{n}"\n{mapping}' for n in range(DEVICES)]


@asynccontextmanager
async def opcua(field, port):
    from asyncua import Server

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server, url = Server(), f"opc.tcp://127.0.0.1:{free_port()}"
    await server.init()
    server.set_endpoint(url)
    add = server.nodes.objects.add_variable
    nodes = [await add(f"ns=1;s=level{n}", f"1:level{n}", level()) for n in range(DEVICES)]

    async def send():
        async for _ in each_second():
            for node in nodes:
                await node.write_value(level())

    async with server, running(send()):
        mapping = 'channels.a.overall = {{ node = "ns=1;s=level{}", unit = "mm/s rms" }}'
        yield [f'url = "{url}"\n{mapping.format(n)}' for n in range(DEVICES)]


def usage(pid):
    """Return the processor's seconds so far, and the highest resident memory in MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    peak_kb = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(peak_kb) * 1024 / 1e6


async def measure(devices, folder, port, field, service):
    heard = defaultdict(set)

    def receipt(client, _, message):
        name, reading = machine_of(message.topic), json.loads(message.payload)
        time_s = datetime.fromisoformat(reading["time"]).timestamp()
        if not any(sent.get("quality") for sent in reading["channels"].values()):
            heard[name].add(time_s)
        client.publish(topic(name, "receipt"), json.dumps({"stored_us": [round(time_s * 1e6)]}))

    service.on_message = receipt
    async with devices(field, port) as tables:
        for n, table in enumerate([*tables, *await banner_sensors(SILENT, silent=True)]):
            (folder / f"m{n}.toml").write_text(f"rpm = 1480\n[device]\n{table}\n")
        command = [*HEAVYSPOT, "edge", "--plant", folder, "--spool", folder / "spool"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with process([*command, "--broker", f"127.0.0.1:{port}"], **quiet) as agent:
            while len(heard) < DEVICES:
                assert agent.poll() is None, "the agent has ended"
                await asyncio.sleep(0.2)
            await asyncio.sleep(SETTLING_S)
            began, (before_s, _) = time.time(), usage(agent.pid)
            await asyncio.sleep(MEASURED_S)
            ended, (after_s, peak_mb) = time.time(), usage(agent.pid)
            await asyncio.sleep(3)
            agent.terminate()
            await asyncio.to_thread(agent.wait)
    times = [sorted(t for t in each if began <= t < ended) for each in list(heard.values())]
    gap_s = max(later - first for each in times for first, later in pairwise(each))
    print(
        f"{devices.__name__}: {sum(map(len, times)) / (ended - began):.0f} readings a second, "
        f"{(after_s - before_s) / (ended - began):.2f} cores, {peak_mb:.0f} MB, "
        f"longest gap {gap_s:.1f} s"
    )


def main():
    allow_many_connections()
    for devices in (modbus, mqtt, sparkplug, opcua):
        if devices.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with (
                TemporaryDirectory() as folder,
                mosquitto(Path(folder), extra="max_queued_messages 100000") as port,
                mqtt_client(port) as field,
                mqtt_client(port, READINGS) as service,
            ):
                asyncio.run(measure(devices, Path(folder), port, field, service))


if __name__ == "__main__":
    main()
