import re

from helpers import ROOT


def test_the_unit_loads_the_usb_serial_modules_before_its_device_rules_are_resolved():
    unit = (ROOT / "deploy/sidestep.service").read_text()
    for key in "Wants", "After":
        named = re.search(rf"^{key}=(.*)", unit, re.MULTILINE)[1].split()
        assert {"modprobe@cdc_acm.service", "modprobe@usbserial.service"} <= set(named)
