"""What every layer shares: geometry, the robot, routes in curvilinear coordinates, and the messages between stages.

Start at `messages.py`, then `route.py`.
"""
