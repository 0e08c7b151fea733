"""What the three kinds of bag file have in common."""

from collections.abc import Collection, Iterator
from typing import IO, NamedTuple, Protocol

from ....core.errors import InputError
from ..reading import within_limit

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    name: str
    kind: str
    """The message type without its package, which differs between drivers and versions: `PointCloud2`."""
    encoding: str
    """`ros1` or `cdr`."""


class Message(NamedTuple):
    topic: Topic
    time: float
    """When it was recorded."""
    data: bytes
    done: float
    """The share of the bag that lies before it."""


class Container(Protocol):
    """Both methods give what they can, and then raise if the file is damaged."""

    def topics(self) -> Iterator[Topic]: ...

    def messages(self, names: Collection[str]) -> Iterator[Message]: ...


def topic_of(name: str, message_type: str, encoding: str) -> Topic:
    return Topic(name, message_type.rpartition("/")[2], encoding)


def take(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(within_limit(size, "a record"))
    if len(data) < size:
        raise InputError("it is cut short")
    return data
