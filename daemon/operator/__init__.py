"""Requests in and status out, over the control socket and the live page.

Start at `protocol.py`.
"""
