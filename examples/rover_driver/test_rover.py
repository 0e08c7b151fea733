"""Sidestep's contract tests, on an emulated rover."""

import asyncio
import socket
import time

from sidestep_rover import COMMAND, STATE, Rover

from sidestep.drivers.contract import VehicleContract
from sidestep.drivers.vehicle import Robot, Twist


class RoverBench:
    def __init__(self):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.driver = Rover({"port": self.socket.getsockname()[1]}, Robot())
        self.silent, self.stopped, self.armed, self.remote = False, False, True, None
        self.motion_commands, self.commanded, self.expires = 0, Twist(0, 0), 0.0

    @property
    def demand(self):
        obeying = self.armed and not self.stopped and time.monotonic() < self.expires
        return self.remote or (self.commanded if obeying else Twist(0, 0))

    async def run(self):
        while True:
            data, sender = await asyncio.get_running_loop().sock_recvfrom(self.socket, 64)
            if data:
                self.commanded, self.expires = Twist(*COMMAND.unpack(data)), time.monotonic() + 0.2
                self.motion_commands += 1
            elif not self.silent:
                self.socket.sendto(STATE.pack(*self.demand, self.stopped, self.armed, bool(self.remote)), sender)

    def press_emergency_stop(self, pressed):
        self.stopped = pressed

    def refuse(self):
        self.armed = False

    def use_remote(self, twist):
        self.remote = twist

    def close(self):
        self.socket.close()


class TestRover(VehicleContract):
    def bench(self, folder):
        return RoverBench()
