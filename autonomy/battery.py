"""Whether the battery is low or charged, from a voltage that sags under load."""

import math

from .settings import PatrolSettings

STEADY_S = 10.0
"""How long the voltage must stay beyond a threshold. A climb or a turn on the spot pulls it down for less."""


class BatteryGauge:
    def __init__(self, settings: PatrolSettings) -> None:
        self.volts: float | None = None
        self.low = self.charged = False
        self._settings = settings
        self._low_from = self._charged_from = math.inf

    def update(self, now: float, volts: float | None) -> None:
        low = volts is not None and volts < self._settings.battery_low_v
        charged = volts is not None and volts >= self._settings.battery_charged_v
        self._low_from = min(self._low_from, now + STEADY_S) if low else math.inf
        self._charged_from = min(self._charged_from, now + STEADY_S) if charged else math.inf
        self.volts, self.low, self.charged = volts, now >= self._low_from, now >= self._charged_from
