"""Messages between a process and its own child, over unbuffered pipes.

Buffered files hold a lock while they wait, which would be inherited locked by a fork.
"""

import os
import pickle
from typing import IO, Any

STOP = "stop"


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """In a child: its requests and answers, moved off standard input and output.

    What a library prints must stay out of the answers. And on Windows, loading one such as NumPy
    can hang while a thread waits on standard input.
    """
    requests, answers = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    redirect(os.devnull, 0, 1)
    return requests, answers


def redirect(path: str, *descriptors: int) -> None:
    target = os.open(path, os.O_RDWR | os.O_APPEND)
    for descriptor in descriptors:
        os.dup2(target, descriptor)
    os.close(target)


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
