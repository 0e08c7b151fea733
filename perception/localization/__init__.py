"""A point cloud and a taught route in, the robot's pose on that route out.

Start at `localizer.py`; `relocalization.py` finds the first pose.
"""
