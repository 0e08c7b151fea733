"""What the daemon asks of its computer: systemd, priorities, memory, logs and timing.

Start at `priority.py`.
"""
