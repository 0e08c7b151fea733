"""Other tools' route files in, drivable poses out; and the reverse.

Start at `files.py`.
"""
