"""The world in, what real hardware would send out: LiDAR packets and a motor controller's replies.

Start at `emulator.py`.
"""
