"""An Ouster's datagrams in, whole scans on the host's clock out.

Start at `ouster.py`; `ouster_link.py` is its network side.
"""
