"""Messages between a process and its own child, over unbuffered pipes.

Buffered files hold a lock while they wait, which would be inherited locked by a fork.
"""

import pickle
from typing import IO, Any

STOP = "stop"


def send(pipe: IO[bytes], message: object) -> None:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    unsent = memoryview(len(body).to_bytes(8, "big") + body)
    while unsent:
        unsent = unsent[pipe.write(unsent) :]


def receive(pipe: IO[bytes]) -> Any:
    """The next message, or None once the other side has gone."""
    try:
        return pickle.loads(_read(pipe, int.from_bytes(_read(pipe, 8), "big")))
    except (EOFError, OSError, ValueError):
        return None


def _read(pipe: IO[bytes], size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (chunk := pipe.read(size - len(data))):
            raise EOFError
        data += chunk
    return data
