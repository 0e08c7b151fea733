"""A calibration as lines for `config.toml`."""

import textwrap

from ...daemon.config import Config, toml_value
from .estimates import Findings

PARTS = {"position": ("x", "y", "z"), "roll_pitch_yaw_deg": ("roll", "pitch", "yaw")}
KEYS = {
    "mount": tuple(PARTS),
    "motor": ("left_channel", "left_sign", "right_sign", "wheel_radius", "track"),
    "robot": ("delay", "lag"),
}
WIDTH = 110


def config_lines(findings: Findings, config: Config) -> str:
    """Valid TOML. A part of a list that was not shown keeps its configured value, and says so."""
    lines = []
    for table, keys in KEYS.items():
        settings = [line for key in keys if (line := _line(findings, table, key, getattr(getattr(config, table), key)))]
        lines += [f"[{table}]", *settings, ""] if settings else []
    remarks = ["Each ± is a 95% interval."] * bool(lines) + findings.notes
    for why in dict.fromkeys(findings.not_shown.values()):
        names = sorted(name for name, reason in findings.not_shown.items() if reason == why)
        remarks.append(f"Not shown: {', '.join(names)}: {why}.")
    lines += [textwrap.fill(remark, WIDTH, initial_indent="# ", subsequent_indent="#   ") for remark in remarks]
    return "\n".join(lines) + "\n"


def _line(findings: Findings, table: str, key: str, configured: float | tuple[float, ...]) -> str:
    parts, before = PARTS.get(key, (key,)), configured if isinstance(configured, tuple) else (configured,)
    found = [findings.estimates.get(f"{table}.{part}") for part in parts]
    if not any(found):
        return ""
    digits = 2 if key.endswith("_deg") else 4 if key == "wheel_radius" else 3
    values = [round(new.value, digits) + 0 if new else old for new, old in zip(found, before, strict=True)]
    spreads = [
        f"± {new.uncertainty:.{digits}f}" if new else f"{part} as configured"
        for new, part in zip(found, parts, strict=True)
    ]
    if isinstance(values[0], int) and len(values) == 1:
        remark = "as configured" if values[0] == configured else f"WRONG in the configuration, which has {configured}"
    else:
        remark = f"{', '.join(spreads)}; was {toml_value(configured)}"
    return f"{key} = {toml_value(values if key in PARTS else values[0])}".ljust(42) + f"  # {remark}"
