"""Events in, and the same events out, numbered, across restarts. It has no clock and no task of its own.

Start at `writer.py`.
"""
