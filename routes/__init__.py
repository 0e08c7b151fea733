"""Routes on disk: a name in, its poses, submaps and limits out. `exchange/` reads other tools' files.

Start at `storage.py`.
"""
