"""Recorded sensor streams in, datagrams out, for the dry run.

Start at `pcap.py`.
"""
