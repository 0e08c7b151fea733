"""How the LiDAR is connected. No default reaches beyond this machine."""

from ipaddress import IPv4Address

from pydantic import Field, JsonValue

from ...core.settings import Table


class LidarSettings(Table):
    """The LiDAR. Sidestep never changes an Ouster's configuration: point its udp_dest at this machine."""

    driver: str = Field(default="ouster", description='"ouster", "socket" as for ROS 2, or one from another package')
    socket: str = Field(default="", description="for the socket driver: the Unix socket that serves point clouds")
    options: dict[str, JsonValue] = Field(default={}, description="for a driver from another package: its own settings")
    host: str = Field(default="", description="the Ouster's name or address, to fetch its metadata over HTTP")
    metadata: str = Field(default="", description="or a metadata JSON file; with both, the sensor is asked first")
    bind: IPv4Address = Field(
        default=IPv4Address("127.0.0.1"), description="this machine's address on the sensor's network"
    )
    port: int = Field(default=7502, ge=1, le=65535, description="UDP port for lidar packets")
    imu_port: int = Field(default=7503, ge=0, le=65535, description="UDP port for IMU packets; 0 to do without")
    receive_buffer: int = Field(default=4_000_000, ge=65536, le=2**30, description="bytes; capped by net.core.rmem_max")
