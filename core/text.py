"""The one place where text files from users are read."""

import codecs
import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from .errors import InputError

Model = TypeVar("Model", bound=BaseModel)
MEGABYTE = 1_000_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_mb * MEGABYTE
            data = b"" if too_large else file.read(limit_mb * MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if too_large or len(data) > limit_mb * MEGABYTE:
        raise InputError(f"{path} is larger than the limit of {limit_mb} MB")
    return data


def decode(data: bytes, source: object, errors: str = "strict") -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16 or UTF-32 with or without a byte-order mark."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and (data[:4:2] == b"\0\0") != (data[1:4:2] == b"\0\0"):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: not valid {error.encoding} text; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_text(path: Path, limit_mb: int) -> str:
    return decode(read_bytes(path, limit_mb), path)


def validated(model: type[Model], data: object, source: object) -> Model:
    """`data` as a `model`, or an error that names the first wrong key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
        problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        raise InputError(f"{source}: {_explained(model, problem)}") from error


def _explained(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    where: Sequence[str | int] = problem["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in where).lstrip(".")
    if problem["type"] == "extra_forbidden":
        typed = ".".join(part.lower() for part in where if isinstance(part, str))
        known = _keys(model)
        misplaced = [name for name in known if name.rpartition(".")[2] == typed.rpartition(".")[2]]
        nearest = difflib.get_close_matches(typed, misplaced or known, 1, cutoff=0)[0]
        return f"unknown key {key!r}; the nearest known one is {nearest!r}"
    message = str(problem["msg"]).removeprefix("Value error, ")
    shown = "" if isinstance(problem["input"], dict | list) else f" (it is {problem['input']!r:.60})"
    return f"{key}: {message}{shown}" if key else message


def _keys(model: type[BaseModel]) -> list[str]:
    keys = []
    for name, info in model.model_fields.items():
        keys.append(name)
        for kind in (info.annotation, *get_args(info.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += [f"{name}.{key}" for key in _keys(kind)]
    return keys


def printable(text: str) -> str:
    """Text from outside, made safe for a terminal or a log line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
