"""A robot that speaks only ROS 2, for the bridge's test and benchmark: `sidestep emulate` behind two driver nodes.

Start at `trial.py`. The files named `*_node.py` run on the Python that has ROS.
"""
