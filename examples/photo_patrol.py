"""A photo at each place of a patrol: python photo_patrol.py SOCKET PLACE..."""

import subprocess
import sys
from pathlib import Path

from sidestep.client import Client, InputError, Unreachable

robot, places = Client(sys.argv[1]), sys.argv[2:]
events = robot.events()  # before the patrol starts, so that none is missed
robot.patrol(places, hold=60)
for event in events:
    if event["event"] == "arrived":
        photo = Path(f"{event['place']}-{event['time']:.0f}.jpg")
        subprocess.run(["fswebcam", "--quiet", photo.absolute()], check=False)  # or any camera's command
        try:
            robot.release(event["place"])
        except (InputError, Unreachable):  # the hold had ended, so the photo may be of somewhere else
            photo.unlink(missing_ok=True)
    elif event["event"] == "ended":
        sys.exit(0 if event["outcome"] == "arrived" else 3)
