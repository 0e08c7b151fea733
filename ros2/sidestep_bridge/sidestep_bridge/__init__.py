"""Joins a robot's ROS 2 topics to the Sidestep daemon's three sockets. It uses nothing from Sidestep.

Start at `node.py`. `base.py`, `clouds.py` and `daemon.py` each speak to one socket, and know nothing of ROS.
"""
