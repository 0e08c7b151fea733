"""Every figure in the docs: seeds or scans go in, and tables come out under build/.

Start at `__main__.py` for speed and memory, at `campaign/` for random hazards, and at `experiments/` for the paper's.
"""
