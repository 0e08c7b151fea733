"""The process that runs on the robot."""
