"""The `[web]` table of the configuration."""

import re
from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any

from pydantic import Field, field_serializer, model_validator

from ...core.settings import Table

TOKEN = re.compile(r"([!-~]{16,200})?")
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]+(:[0-9]+)?$")]


class WebSettings(Table):
    """The live page. Whoever can reach it can read it; only the token lets them give commands."""

    bind: IPv4Address | IPv6Address = Field(
        default=IPv4Address("127.0.0.1"), description="an address of this machine that a tablet can reach"
    )
    port: int = Field(default=8642, ge=0, le=65535, description="0 turns the page off")
    hosts: tuple[Host, ...] = Field(default=(), description='more names for the page, such as ["robot.lan"]')
    token: str = Field(default="", repr=False, description="16 or more random characters; empty for a read-only page")

    @model_validator(mode="before")
    @classmethod
    def _usable_token(cls, table: Any) -> Any:
        """Checked on the whole table, because an error about one key quotes its value."""
        token = table.get("token", "") if isinstance(table, dict) else ""
        if not (isinstance(token, str) and TOKEN.fullmatch(token)):
            raise ValueError("the token must be 16 to 200 ASCII characters in quotes, with no spaces")
        return table

    @field_serializer("token")
    def _never_written(self, _: str) -> str:
        """The configuration goes into every recording."""
        return ""
