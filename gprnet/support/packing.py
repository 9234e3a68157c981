"""Serialization of JSON values and arrays to compressed, checksummed bytes, without pickle."""

import hashlib
import json
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import safetensors.numpy

from gprnet.errors import GprnetError

_ARRAY_KEY, _JSON_NAME = "$array", "json"


def pack(content: Any, compress: bool = True) -> bytes:
    """Encode JSON values that may hold arrays. Equal content gives equal bytes."""
    arrays = dict[str, np.ndarray]()

    def encode_numpy(value: Any) -> Any:
        """Return a NumPy scalar as a Python one, or store an array and return a reference to it."""
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = np.ascontiguousarray(value)
        return {_ARRAY_KEY: name}

    text = json.dumps(content, default=encode_numpy)
    arrays[_JSON_NAME] = np.frombuffer(text.encode(), np.uint8)
    return zlib.compress(safetensors.numpy.save(arrays), int(compress))


def unpack(packed: bytes) -> Any:
    """Decode the result of `pack`. Tuples come back as lists."""
    try:
        arrays = safetensors.numpy.load(zlib.decompress(packed))
    except (zlib.error, safetensors.SafetensorError) as error:
        raise GprnetError(f"is damaged ({error})") from error
    return json.loads(
        arrays[_JSON_NAME].tobytes(),
        object_hook=lambda table: arrays[table[_ARRAY_KEY]] if [*table] == [_ARRAY_KEY] else table,
    )


def digest(*content: Any) -> str:
    """Return a short hash of JSON values that may hold arrays."""

    def hash_or_str(value: Any) -> str:
        """Return an array's SHA-256 hash, or any other value as a string."""
        is_array = isinstance(value, np.ndarray)
        return hashlib.sha256(value.tobytes()).hexdigest() if is_array else str(value)

    return hashlib.sha256(json.dumps(content, default=hash_or_str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Blob:
    """The result of `pack`, identified by its hash."""

    sha256: str
    packed: bytes = field(compare=False, repr=False)

    @classmethod
    def from_content(cls, content: Any) -> "Blob":
        """Pack `content` and hash the bytes."""
        packed = pack(content)
        return cls(hashlib.sha256(packed).hexdigest(), packed)

    @cached_property
    def content(self) -> Any:
        """The JSON values and arrays in the blob, unpacked on first use."""
        return unpack(self.packed)
