"""MessagePack with NumPy arrays, for the journal and the state. Nothing in it is executable."""

import struct
from typing import Any

import msgspec
import numpy as np

_ARRAY = 1
_DTYPES = ("<f2", "<f4", "<f8", "|i1", "<i8", "|b1")


def _pack_array(value: Any) -> msgspec.msgpack.Ext:
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(f"cannot store a {type(value).__name__}")
    dtype = value.dtype.newbyteorder("<")
    head = struct.pack(f"<BB{value.ndim}I", _DTYPES.index(dtype.str), value.ndim, *value.shape)
    return msgspec.msgpack.Ext(_ARRAY, head + value.astype(dtype, copy=False).tobytes())


def _unpack_array(code: int, data: memoryview) -> np.ndarray:
    shape = struct.unpack_from(f"<{data[1]}I", data, 2)
    values = np.frombuffer(data, _DTYPES[data[0]], offset=2 + 4 * len(shape))
    return values.reshape(shape).copy()


def pack(value: Any) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_pack_array)


def unpacker(kind: Any) -> msgspec.msgpack.Decoder:
    """A decoder that checks what it reads against the type `kind`."""
    return msgspec.msgpack.Decoder(kind, ext_hook=_unpack_array, dec_hook=lambda _, value: value)
