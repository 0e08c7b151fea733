# The bridge's parameters, at their defaults. docs/ros2.md in Sidestep's checkout explains them.
/**:
  ros__parameters:
    points_topic: points                  # sensor_msgs/PointCloud2
    imu_topic: imu                        # sensor_msgs/Imu; "" for none
    imu_rpy_deg: [0.0, 0.0, 0.0]          # the IMU's orientation in the clouds' frame
    odometry_topic: odom                  # nav_msgs/Odometry
    odometry_timeout: 0.25                # s without odometry before the base counts as lost
    battery_topic: battery_state          # sensor_msgs/BatteryState; "" for none
    emergency_stop_topic: emergency_stop  # std_msgs/Bool, true while pressed; "" for none
    emergency_stop_timeout: 0.0           # s without a message before it counts as lost; 0 if it is latched
    override_topic: ""                    # std_msgs/Bool, true while a person has taken over
    command_topic: cmd_vel
    stamped_commands: false               # true for geometry_msgs/TwistStamped, false for Twist
    base_frame: base_link                 # of stamped commands
    route_frame: sidestep_route           # of the pose and the path

    lidar_socket: /run/sidestep-bridge/lidar.sock   # lidar.socket in config.toml; "" to leave the LiDAR out
    motor_socket: /run/sidestep-bridge/bridge.sock  # motor.socket; "" to leave the base out
    daemon_socket: /run/sidestep/sidestep.sock      # daemon.socket; "" for no status and no requests
