"""A Modbus RTU unit by libmodbus, on a terminal. Arguments: a link to it, unit, start, values."""

import ctypes
import os
import pty
import sys
import tty
from pathlib import Path


class Registers(ctypes.Structure):
    _fields_ = [
        ("sizes", ctypes.c_int * 8),
        ("others", ctypes.c_void_p * 3),
        ("holding", ctypes.POINTER(ctypes.c_uint16)),
    ]


def serve(link, unit, start, values):
    modbus = ctypes.CDLL("libmodbus.so.5")
    modbus.modbus_new_rtu.restype = ctypes.c_void_p
    modbus.modbus_mapping_new_start_address.restype = ctypes.POINTER(Registers)
    near, far = pty.openpty()
    tty.setraw(far)
    line = ctypes.c_void_p(modbus.modbus_new_rtu(b"unused", 9600, ord("N"), 8, 1))
    modbus.modbus_set_slave(line, unit)
    modbus.modbus_set_socket(line, near)
    modbus.modbus_set_response_timeout(line, 0, 20_000)  # how long it waits for another unit
    registers = modbus.modbus_mapping_new_start_address(0, 0, 0, 0, start, len(values), 0, 0)
    for at, value in enumerate(values):
        registers.contents.holding[at] = value
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(far))
    print("ANSWER null", flush=True)
    request = ctypes.create_string_buffer(260)
    while True:
        if (length := modbus.modbus_receive(line, request)) > 0:
            modbus.modbus_reply(line, request, length, registers)


if __name__ == "__main__":
    unit, start, *values = map(int, sys.argv[2:])
    serve(Path(sys.argv[1]), unit, start, values)
