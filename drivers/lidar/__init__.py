"""A LiDAR's data in, whole scans on the host's clock out.

Start at `driver.py`, the public contract. `ouster_link.py` and `cloud_socket.py` are the two drivers built in.
"""
