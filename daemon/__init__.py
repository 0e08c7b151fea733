"""The process that runs on the robot: packets and requests in, motor commands and status out.

Start at `service.py`.
"""
