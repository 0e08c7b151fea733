"""The whole robot, with no clock and no device: scans, requests and time in; commands, status and events out.

The daemon, the simulator and the dry run all drive this one object. Start at `robot.py`, then `executive.py`.
"""
