"""One small adapter for each device or format: bytes in, scans and vehicle reports out.

Start at `vehicle.py`, the public contract for vehicles, or at `lidar/`.
"""
