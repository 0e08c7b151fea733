"""The one place where ouster-sdk is imported."""

from ...core.errors import InputError
from .libgl import LIBGL, stand_in_if_missing

stand_in_if_missing()
try:
    from ouster.sdk import core as sdk
    from ouster.sdk.pcap import PcapPacketSource
except ImportError as error:  # as bad input, so that the service says it once and is not restarted
    graphics = LIBGL in str(error) or "undefined symbol: gl" in str(error)
    cure = "sudo apt install libgl1" if graphics else "install Sidestep again"
    raise InputError(f"ouster-sdk cannot be loaded ({error}): {cure}") from error

__all__ = ["PcapPacketSource", "sdk"]
