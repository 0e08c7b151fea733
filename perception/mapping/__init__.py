"""The teach: point clouds in, a route and its submaps out; and those submaps read back for a repeat.

Start at `teacher.py`.
"""
