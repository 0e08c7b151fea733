"""A bag of any kind, in one file or split over several, as topics and messages."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import zstandard

from ....core.errors import InputError
from ..reading import Reading, by_number
from . import mcap_file, ros1, sqlite_file
from .container import ZSTD_MAGIC, Container, Message, Topic

BAG_NAME = re.compile(r"[^.].*\.(bag(\.active)?|(db3|mcap)(\.zstd?)?)", re.IGNORECASE)
MAGICS = (ros1.MAGIC, mcap_file.MAGIC, sqlite_file.MAGIC, ZSTD_MAGIC)


def bag_files(path: Path) -> list[Path]:
    """In order; none if this is not a bag. A ROS 2 bag's metadata.yaml is not needed, and a crash leaves none."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path] if _start(path).startswith(MAGICS) else []
    files = {file for file in folder.iterdir() if BAG_NAME.fullmatch(file.name) and file.is_file()}
    # Playing a compressed bag leaves a plain copy beside each file.
    kept = sorted((file for file in files if file.with_suffix("") not in files), key=by_number)
    if len({re.sub(r"[0-9]+|\.active$|\.zstd?$", "", file.name) for file in kept}) > 1:
        raise InputError(f"{folder} holds several bags ({', '.join(file.name for file in kept[:8])}): give one")
    return kept


class Bag:
    """What cannot be read of a file is passed over and noted in `reading`."""

    def __init__(self, path: Path, files: list[Path], reading: Reading) -> None:
        self.path, self._files, self._reading = path, files, reading
        self._unpack = functools.lru_cache(maxsize=2)(sqlite_file.unpacked_copy)
        self.topics: dict[str, Topic] = {}
        for file in files:
            with self._as_far_as_it_goes(file):
                for topic in self._container(file).topics():
                    self.topics.setdefault(topic.name, topic)

    def messages(self, *names: str) -> Iterator[Message]:
        """In the order recorded. Each call reads the files by itself."""
        for number, file in enumerate(self._files):
            with self._as_far_as_it_goes(file):
                for message in self._container(file).messages(names):
                    yield message._replace(done=(number + message.done) / len(self._files))

    def _container(self, file: Path) -> Container:
        start = _start(file)
        if start.startswith(ZSTD_MAGIC):
            with file.open("rb") as packed:
                start = zstandard.ZstdDecompressor().stream_reader(packed).read(len(sqlite_file.MAGIC))
            if start == sqlite_file.MAGIC:
                return sqlite_file.SqliteBag(file, self._unpack)
        elif start.startswith(ros1.MAGIC):
            return ros1.Ros1Bag(file)
        elif start == sqlite_file.MAGIC:
            return sqlite_file.SqliteBag(file)
        if start.startswith(mcap_file.MAGIC):
            return mcap_file.McapBag(file)
        raise InputError("it is not a bag" if start else "it is empty")

    @contextlib.contextmanager
    def _as_far_as_it_goes(self, file: Path) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._reading.skip(f"{file}: {error}")
        except Exception as error:  # damage can surface in struct, in SQLite or in any of three decompressors
            self._reading.skip(f"{file}: it is damaged or cut short ({type(error).__name__}: {error!s:.100})")


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(sqlite_file.MAGIC))
