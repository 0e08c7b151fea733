"""ROS 1 and ROS 2 bags in, scans out, with no ROS installed.

rosbags decodes the messages. The containers are read here, from front to back: its readers need an index, which a bag
that was cut short lacks, and the release that ouster-sdk pins refuses current ROS 2 bags. Start at `scans.py`.
"""
