"""Sparkplug B's payload: the fields that are read of it, and its metrics' values."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from heavyspot_edge.devices.transports.broker import MAX_MESSAGE_BYTES

BOOLEAN = 11
_GOOD_QUALITY, _STALE_QUALITY = 192, 500
_COMPRESSED = b"SPBV1.0_COMPRESSED"
# By chapter 6 of the specification. A list's type ends in "*".
_SCHEMA = {
    "Payload": {
        "timestamp": (1, "uint64"), "metrics": (2, "Metric*"), "seq": (3, "uint64"),
        "uuid": (4, "bytes"), "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"), "alias": (2, "uint64"), "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"), "is_historical": (5, "bool"), "is_null": (7, "bool"),
        "properties": (9, "Properties"), "int_value": (10, "uint32"), "long_value": (11, "uint64"),
        "float_value": (12, "float"), "double_value": (13, "double"), "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"), "bytes_value": (16, "bytes"), "template": (18, "Template"),
    },
    "Properties": {"keys": (1, "bytes*"), "values": (2, "Property*")},
    "Property": {"int_value": (3, "uint32")},
    "Template": {"metrics": (2, "Metric*"), "is_definition": (5, "bool")},
}  # fmt: skip
_VALUE_FIELDS = frozenset(name for name in _SCHEMA["Metric"] if name.endswith("_value"))
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_ARRAYS = dict(enumerate(("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"), start=22))


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    kinds = descriptor_pb2.FieldDescriptorProto
    for title, fields in _SCHEMA.items():
        message = file.message_type.add(name=title)
        for name, (number, written) in fields.items():
            kind = written.removesuffix("*")
            label = kinds.LABEL_OPTIONAL if kind == written else kinds.LABEL_REPEATED
            field = message.field.add(name=name, number=number, label=label)
            if kind in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def parse(raw: bytes) -> Any | None:
    """Return a payload, unpacked if it was compressed, or None if it is none or is too large."""
    try:
        payload = Payload.FromString(raw) if len(raw) <= MAX_MESSAGE_BYTES else None
        if payload is None or payload.uuid != _COMPRESSED:
            return payload
        unpacker = zlib.decompressobj(zlib.MAX_WBITS + 32)  # DEFLATE or GZIP, by its header
        body = unpacker.decompress(payload.body, MAX_MESSAGE_BYTES)
        inner = Payload.FromString(body) if unpacker.eof else None
    except (DecodeError, zlib.error):
        return None
    if inner is not None and payload.HasField("seq") and not inner.HasField("seq"):
        inner.seq = payload.seq
    return inner


def members(name: str, metric: Any) -> Iterator[tuple[str, Any]]:
    """Yield a metric, or each member of a template as NAME/MEMBER."""
    if not metric.HasField("template"):
        yield name, metric
    elif not metric.template.is_definition:
        for member in metric.template.metrics:
            yield from members(f"{name}/{text(member.name)}", member)


def text(raw: bytes) -> str:
    """Return a name, whatever bytes it holds."""
    return raw.decode(errors="replace")


def content(metric: Any, datatype: int) -> Any:
    """Return a metric's value, or None. Signed integers travel in unsigned fields."""
    sent = next((one for field, one in metric.ListFields() if field.name in _VALUE_FIELDS), None)
    if metric.is_null or sent is None:
        return None
    if isinstance(sent, int) and (bits := _SIGNED_BITS.get(datatype)):
        return (sent + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    if metric.HasField("string_value"):
        return text(sent)
    if isinstance(sent, bytes) and (code := _ARRAYS.get(datatype)):
        if len(sent) % int(code[1]):
            return None
        with np.errstate(invalid="ignore"):
            return np.frombuffer(sent, f"<{code}").astype(float)
    return sent


def quality_flag(metric: Any) -> str | None:
    """Return the flag that a metric's Quality property means, unless it is good."""
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == b"Quality" and value.int_value != _GOOD_QUALITY:
            return "stale" if value.int_value == _STALE_QUALITY else "bad-status"
    return None
