"""The LiDAR, the motor controller and recorded captures."""
