"""The `sidestep` command: arguments in, text or JSON out, with one file for each group of commands.

Start at `main.py`.
"""
