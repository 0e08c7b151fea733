"""The faults that can be injected. Kept apart so that a name can be checked without loading the simulator."""

DEVICE_FAULTS = {
    "lidar-silent": "no packets",
    "lidar-blind": "packets with no returns",
    "lidar-reboot": "a second of silence, then a new init id and clock",
    "serial-unplug": "the serial device disappears",
    "serial-silent": "the controller stops answering",
    "serial-refuse": "the controller refuses motion commands",
    "motor-overheat": "the controller raises a fault flag",
    "motor-stall": "a motor stalls, which only the motor's own flags show",
    "mixed-mode": "the controller mixes its channels, so that straight ahead is a pivot",
    "remote": "a person reverses with the remote, once commands stop",
    "estop": "the emergency stop is pressed",
    "stuck": "the vehicle does not move",
    "wheel-slip": "the wheels turn, but the vehicle hardly moves",
}
PROCESS_FAULTS = {"daemon-kill": "SIGKILL", "daemon-freeze": "SIGSTOP"}
