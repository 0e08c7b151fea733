"""One small adapter for each device or format: bytes in, scans and vehicle reports out.

Start at `vehicle.py` or `lidar/driver.py`, the public contracts.
"""
