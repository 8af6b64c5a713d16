"""The real Agent and Spool, fed from standard input: fed_agent.py MACHINE PORT SPOOL

It answers each reading with a line once it is spooled, so a test knows exactly what was.
A reading whose hour is a multiple of eight has a waveform, whose samples give that hour.
"""

import asyncio
import sys
from contextlib import closing
from pathlib import Path

import numpy as np

from heavyspot import parse_reading
from heavyspot.machine import Machine
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Agent
from heavyspot_edge.block import Block
from heavyspot_edge.reporting.waveforms import WaveformSender
from heavyspot_edge.spool import Spool


def readings(name, waveforms):
    machine = Machine(id=name, rpm=1480, channels={"x": {"unit": "g"}})
    for line in sys.stdin:
        yield (reading := parse_reading(line))
        if reading.time.hour % 8 == 0:
            samples = np.linspace(0, 1 + reading.time.hour, 2000)
            waveforms.offer(machine, reading, Block(samples[None], 2000))
        print(flush=True)


if __name__ == "__main__":
    name, port, path = sys.argv[1:]
    with closing(Spool(Path(path), name)) as spool:
        broker, waveforms = BrokerAddress("127.0.0.1", int(port)), WaveformSender(Path(f"{path}.w"))
        agent = Agent(name, broker, spool, linger_s=3600, waveforms=waveforms)
        asyncio.run(agent.run(readings(name, waveforms)))
