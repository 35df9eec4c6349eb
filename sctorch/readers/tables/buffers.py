"""Bytes in memory that Arrow owns."""

from typing import Any


def arrow_buffer(*parts: bytes | memoryview) -> Any:
    """A copy of these parts, joined.

    Arrow's threads may let go of their input after a read has returned. To let go of a Python object they
    need the interpreter, and if that is shutting down by then, the process aborts.
    """
    import pyarrow as arrow

    buffer = arrow.allocate_buffer(sum(map(len, parts)))
    with arrow.FixedSizeBufferWriter(buffer) as writer:
        for part in parts:
            writer.write(part)
    return buffer
