"""The paper's experiments on seeded scenes: tables and plots come out, with the paper's figures beside ours.

Start at `__main__.py`. `offline.py` has the planning problems, and `loops.py` the two driven loops.
`animation.py` draws the picture in the README.
"""
