from setuptools import setup

NAME = "sidestep_bridge"

setup(
    name=NAME,
    version="0.1.0",
    description="Joins a robot's ROS 2 LiDAR and base to the Sidestep daemon",
    license="MIT",
    packages=[NAME],
    python_requires=">=3.10",
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", ["launch/bridge.launch.xml"]),
        (f"share/{NAME}/config", ["config/bridge.yaml", "config/fastdds.xml"]),
    ],
    entry_points={"console_scripts": [f"bridge = {NAME}.node:main"]},
)
