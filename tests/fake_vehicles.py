"""Each vehicle driver joined to an emulator of its own, as a `sidestep.drivers.contract.Bench`."""

import asyncio
import socket
import struct
import time

from examples.socket_bridge import serve
from sidestep.core.robot import STILL, Twist
from sidestep.drivers.vehicles import lcm_messages as lcm
from sidestep.drivers.vehicles.bridge import Bridge
from sidestep.drivers.vehicles.j8_lcm import J8
from sidestep.drivers.vehicles.roboteq import Roboteq
from sidestep.drivers.vehicles.settings import J8Settings, MotorSettings
from sidestep.sim.devices.motor import EMERGENCY_STOP, MotorController, SerialPort

STEP_S = 0.005


class FakeRoboteq:
    def __init__(self, folder, saved=None, **wiring):
        settings = MotorSettings(port=str(folder / "motors"), **wiring)
        self.driver, self.port = Roboteq(settings), SerialPort(folder / "motors")
        self.motors = MotorController(settings, **saved or {})
        self.silent, self.noise, self.heard = False, b"", b""

    @property
    def demand(self):
        return self.motors.demand(time.monotonic())

    @property
    def motion_commands(self):
        return self.motors.motion_commands

    def press_emergency_stop(self, pressed):
        self.motors.flags = EMERGENCY_STOP * pressed

    def refuse(self):
        self.motors.refusing = True

    def use_remote(self, twist):
        self.motors.remote = twist

    def close(self):
        self.port.unplug()

    async def run(self):
        before = time.monotonic()
        while True:
            await asyncio.sleep(STEP_S)
            now, data = time.monotonic(), self.port.read()
            self.motors.roll(*(value * (now - before) for value in self.demand))
            replies, before, self.heard = self.motors.receive(data, now), now, self.heard + data
            self.port.write(b"" if self.silent else self.noise + replies)


class FakeJ8:
    """Written from the message table, without the driver's own parsers. The ids are the known vehicle's."""

    VEHICLE, STATION = -1299645807, -1212110465

    def __init__(self, _, driveline_s=0.0, **more):
        self.sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in "cb"]
        for each in self.sockets:
            each.bind(("127.0.0.1", 0))
            each.setblocking(False)
        command, broadcast = (f"127.0.0.1:{each.getsockname()[1]}" for each in self.sockets)
        settings = J8Settings(
            command_address=command,
            broadcast_address=broadcast,
            vehicle_id=self.VEHICLE,
            station_id=self.STATION,
            **more,
        )
        self.driver, self.peers, self.percent = J8(settings), [None, None], (0.0, 0.0)
        self.silent = self.stopped = self.refusing = self.contactors = self.monitored = False
        self.remote, self.driveline_s, self.drivelines = None, driveline_s, 0
        self.mode = self.controller = self.motion_commands = self.requests = 0

    @property
    def demand(self):
        if self.remote:
            return self.remote
        live = self.contactors and self.mode == 1 and not self.stopped
        return Twist(self.percent[0] / 13.88, self.percent[1] / 58.0) if live else STILL

    def press_emergency_stop(self, pressed):
        self.stopped = pressed

    def refuse(self):
        self.refusing = True

    def use_remote(self, twist):
        self.remote, self.mode = twist, 5

    def close(self):
        for each in self.sockets:
            each.close()

    async def run(self):
        due = 0.0
        while True:
            await asyncio.sleep(2 * STEP_S)
            for which, each in enumerate(self.sockets):
                try:
                    while True:
                        data, self.peers[which] = each.recvfrom(999)
                        self.hear(data)
                except (BlockingIOError, ConnectionRefusedError):
                    pass
            text = struct.pack(">i", 3) + b"J8\0"
            state = struct.pack(">bbb?ih", 2, self.mode, 0, bool(self.controller), self.controller, 0)
            self.say(1, "dat_vehicle_heartbeat_msg", text + b"\1" + text + state)
            if self.monitored and time.monotonic() > due:
                due, (speed, yaw_rate) = time.monotonic() + self.driveline_s, self.demand
                self.say(0, "dat_driveline_msg", struct.pack(">h28xff??8x", 2, speed, -yaw_rate, self.stopped, True))
                self.say(0, "dat_battery_msg", struct.pack(">hfbhb", 512, 17.5, 80, 25, 0))
                self.drivelines += 1

    def hear(self, data):
        assert data[:4] == b"LC02"
        channel, _, rest = data[8:].partition(b"\0")
        assert struct.unpack_from(">QBii", rest) == (
            lcm.FINGERPRINTS[channel.decode()],
            100,
            self.VEHICLE,
            self.STATION,
        )
        fields = rest[8 + 21 :]
        if channel == b"cmd_throttle_msg":
            self.percent, self.motion_commands = struct.unpack(">ff", fields), self.motion_commands + 1
        elif channel == b"cmd_discrete_device_msg":
            assert fields[:2] == b"\0\1"
            self.contactors = bool(fields[2])
        elif channel == b"request_connection_msg" and fields[0] in (2, 3):
            self.monitored = fields[0] == 2
        elif channel == b"request_connection_msg":
            taking = fields[0] == 0 and not self.refusing
            self.requests += fields[0] == 0
            self.mode, self.controller = (1, self.STATION) if taking else (self.mode * (self.mode != 1), 0)
            self.say(
                0, "request_connection_response_msg", struct.pack(">ib?", self.STATION, fields[0], not self.refusing)
            )

    def say(self, which, channel, fields):
        if self.peers[which] and not self.silent:
            header = (
                b"LC02\0\0\0\0"
                + channel.encode()
                + struct.pack(">xQBiid", lcm.FINGERPRINTS[channel], 1, self.VEHICLE, 0, 0)
            )
            self.sockets[which].sendto(header + fields, self.peers[which])


class FakeBridge:
    """The shipped example bridge, on a base that does as it is told."""

    def __init__(self, folder):
        self.path = str(folder / "bridge.sock")
        self.driver = Bridge(MotorSettings(socket=self.path))
        self.silent = self.stopped = self.refusing = False
        self.commanded, self.remote, self.motion_commands = STILL, None, 0

    @property
    def demand(self):
        return STILL if self.stopped or self.refusing else self.remote or self.commanded

    def drive(self, speed, yaw_rate):
        self.commanded, self.motion_commands = Twist(speed, yaw_rate), self.motion_commands + 1

    def state(self):
        state = self.demand._asdict() | {"emergency_stop": self.stopped, "overridden": self.remote is not None}
        return None if self.silent else state | {"refused": "not armed" if self.refusing else None}

    def press_emergency_stop(self, pressed):
        self.stopped = pressed

    def refuse(self):
        self.refusing = True

    def use_remote(self, twist):
        self.remote = twist

    def close(self):
        pass

    async def run(self):
        await serve(self.path, self)
