"""Other tools' recordings in, scans out: packet captures, ROS bags and folders of scan files.

Start at `formats.py`.
"""
