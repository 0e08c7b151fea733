"""A scene in, a driven run and its figures out. Only this layer knows the truth.

Start at `simulate.py` for simulated time, or `demo.py` for real time.
"""
