"""Requests in and status out, over the control socket and the live page; and `sidestep check`.

Start at `protocol.py`.
"""
