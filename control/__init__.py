"""Poses, plans and obstacle maps in, one command for each tick out.

Start at `controller.py`; `problem.py` states the MPC.
"""
