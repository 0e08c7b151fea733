"""LiDAR odometry, route maps, localization and change detection."""
