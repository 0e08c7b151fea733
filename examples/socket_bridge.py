"""A bridge for Sidestep's `socket` driver. Copy it, and give `serve` a `Base` that talks to your vehicle.

It uses nothing from Sidestep. docs/vehicles.md says what a bridge must guarantee.
"""

import asyncio
import contextlib
import json
import math
import time
from typing import Protocol

REPORT_EVERY_S = 0.02


class Base(Protocol):
    def drive(self, speed: float, yaw_rate: float) -> None:
        """In m/s, and rad/s anticlockwise. The base must stop if these calls do."""

    def state(self) -> dict[str, object] | None:
        """`speed`, `yaw_rate` and `emergency_stop`; or None if the base has not been heard from lately."""


class Connection:
    def __init__(self, base: Base) -> None:
        self.base, self.sequence, self.expires = base, 0, math.inf

    async def obey(self, reader: asyncio.StreamReader) -> None:
        async for line in reader:
            command = json.loads(line)
            if time.monotonic() < command["expires"]:  # an older one sat in a queue
                self.base.drive(command["speed"], command["yaw_rate"])
                self.sequence, self.expires = command["sequence"], command["expires"]

    async def report(self, writer: asyncio.StreamWriter) -> None:
        while True:
            if time.monotonic() > self.expires:
                self.stop()
            if (state := self.base.state()) is not None:
                writer.write(json.dumps({"sequence": self.sequence} | state).encode() + b"\n")
            await asyncio.sleep(REPORT_EVERY_S)

    def stop(self) -> None:
        """Once, and only if we were driving, so that the remote can take over."""
        if self.expires < math.inf:
            self.base.drive(0.0, 0.0)
            self.expires = math.inf


async def serve(path: str, base: Base) -> None:
    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(base)
        reporting = asyncio.create_task(connection.report(writer))
        try:
            with contextlib.suppress(ConnectionError):
                await connection.obey(reader)
        finally:
            connection.stop()
            reporting.cancel()
            writer.close()

    async with await asyncio.start_unix_server(converse, path) as server:
        await server.serve_forever()
