"""BIT* itself: a curvilinear space in, waypoints from the robot to the goal out.

Start at `search.py`, which runs `batch.py` over `tree.py`.
"""
