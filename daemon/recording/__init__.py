"""A run's messages in, an MCAP file out; and that file read back.

Start at `mcap_format.py`.
"""
