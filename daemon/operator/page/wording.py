"""The daemon's messages name shell commands. This is the one table of what the page says instead."""

import re

INSTEAD = {
    "`sidestep stop`": "tap Stop",
    "`sidestep pause`": "tap Pause",
    "`sidestep resume`": "tap Resume",
    "`sidestep finish`": "tap Finish",
    "use `sidestep locate`": "tap where it is on the map and then Robot is here",
    "`sidestep place remove` it": "tap it on the map and then Remove",
    ", or `sidestep route remove` it": "",
    ", or see `sidestep route replace`": "",
    "see `sidestep place add`": "add one under Site",
    "see `sidestep place add --dock`": "add a dock under Site",
    "see `sidestep route junctions` for what joins": "the list of routes under Site shows what joins",
    "see `sidestep status` for timing": "see the loop's figures under Now",
    "run `sidestep route join`": "restart the daemon, which makes it again",
    "hen resume": "hen tap Resume",
    "is there, resume": "is there, tap Resume",
    "no repeat to": "no drive to",
}
PHRASES = re.compile("|".join(map(re.escape, sorted(INSTEAD, key=len, reverse=True))))


def for_the_page(message: str) -> str:
    return PHRASES.sub(lambda found: INSTEAD[found[0]], message)
