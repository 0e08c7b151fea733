"""Seeds in; counts of passes, contacts and needless stops out, with a scene that replays each failure.

Start at `__main__.py`. `hazards.py` draws the scenes, and `scoring.py` judges a run against the truth.
"""
