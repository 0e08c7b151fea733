"""The connections to a server, bounded in number and rate, so that no crowd holds up the loop or a `stop`."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

MOST_CLIENTS = 256
ACCEPT_SPACING_S = 0.002
"""Between two new connections. So each has at least half a second to say what it wants, before it can be displaced."""
BACKLOG = 4096
OUT_OF_DESCRIPTORS_S = 0.1

Converse = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Clients:
    """When there are too many, the one that was served longest ago makes way. One that awaits an answer goes last."""

    def __init__(self, spacing: float) -> None:
        """`spacing` is the time between two turns."""
        self._protected: dict[asyncio.StreamWriter, bool] = {}
        self._spacing, self._turn = spacing, asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket, converse: Converse, limit: int) -> AsyncIterator[None]:
        """`limit` is the longest line that a client may send."""
        listener.setblocking(False)
        listener.listen(BACKLOG)
        self._spawn(self._accept(listener, converse, limit))
        try:
            yield
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            listener.close()

    @contextlib.contextmanager
    def protected(self, writer: asyncio.StreamWriter) -> Iterator[None]:
        self._protected[writer] = True
        try:
            yield
        finally:
            if self._protected.pop(writer, None):
                self._protected[writer] = False

    async def take_turn(self, writer: asyncio.StreamWriter) -> None:
        async with self._turn:
            if writer not in self._protected:
                raise ConnectionAbortedError
            await asyncio.sleep(self._spacing)

    def _spawn(self, work: Awaitable[None]) -> None:
        self._tasks.add(task := asyncio.ensure_future(work))
        task.add_done_callback(self._tasks.discard)

    async def _accept(self, listener: socket.socket, converse: Converse, limit: int) -> None:
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(listener)
                reader, writer = await asyncio.open_connection(sock=connection, limit=limit)
            except OSError:
                await asyncio.sleep(OUT_OF_DESCRIPTORS_S)
                continue
            if len(self._protected) >= MOST_CLIENTS:
                oldest = min(self._protected, key=self._protected.__getitem__)
                del self._protected[oldest]
                oldest.transport.abort()
            self._protected[writer] = False
            self._spawn(self._attend(converse, reader, writer))
            await asyncio.sleep(ACCEPT_SPACING_S)

    async def _attend(self, converse: Converse, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with contextlib.suppress(OSError):
                await converse(reader, writer)
        finally:
            self._protected.pop(writer, None)
            if writer.transport.get_write_buffer_size():
                writer.transport.abort()
            writer.close()
