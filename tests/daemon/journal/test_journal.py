import errno
import os
import shutil

import pytest

from sidestep.autonomy.status import Event
from sidestep.daemon.journal.reader import number_before, read_entries, with_gaps_told
from sidestep.daemon.journal.writer import Journal, daemon_started

EPOCH = 2e9


def arrivals(count, start=0):
    return [Event("arrived", start + i, 1, {"place": "gate"}, ("main", 1.234), 5.0, 48.0) for i in range(count)]


def run(folder, events, max_mb=0.1):
    journal = Journal(folder, max_mb)
    journal.record(events, EPOCH)
    journal.close()
    return journal


def numbers(folder, after=0):
    return [entry["number"] for entry in read_entries(folder, after)]


def gaps(folder):
    told = with_gaps_told(read_entries(folder), 0)
    return [(each["first"], each["last"]) for each in told if each["event"] == "missed"]


def test_entries_are_numbered_across_restarts_and_say_where_and_when(tmp_path):
    for _ in range(2):
        run(tmp_path, [daemon_started(0.0), *arrivals(1, 7)])
    entries = list(read_entries(tmp_path))
    assert [each["event"] for each in entries] == ["daemon-started", "arrived"] * 2
    assert entries[-1] == {
        **{"number": 4, "event": "arrived", "mission": 1, "time": EPOCH + 7, "place": "gate"},
        **{"position": {"route": "main", "at_m": 1.23}, "driven_m": 5.0, "battery_v": 48.0},
    }


def test_the_oldest_go_when_it_is_full_and_a_reader_is_told(tmp_path):
    for turn in range(20):
        run(tmp_path, arrivals(100, 100 * turn))
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    kept = numbers(tmp_path)
    assert len(kept) > 350 and kept == list(range(kept[0], 2001)) and gaps(tmp_path) == [(1, kept[0] - 1)]
    assert all(numbers(tmp_path, after) == list(range(after + 1, 2001)) for after in range(1800, 2001, 7))
    assert [number_before(tmp_path, EPOCH + time) for time in (0, 1899.5, 1900, 5000)] == [0, 1900, 1900, 2000]


def test_a_time_is_found_though_the_clock_was_set_back(tmp_path):
    run(tmp_path, [*arrivals(100, 1000), *arrivals(200, -EPOCH), *arrivals(100, 2000)])
    assert [number_before(tmp_path, EPOCH + time) for time in (1050, 1500)] == [50, 300]


@pytest.mark.parametrize("filler", [b"", b"\0" * 300])
def test_a_cut_at_any_byte_of_a_line_loses_only_that_line(tmp_path, filler):
    run(tmp_path / "whole", arrivals(2))
    (whole,) = (tmp_path / "whole").glob("*.jsonl")
    data = whole.read_bytes()
    for cut in range(data.index(b"\n") + 1, len(data) - 1, 9):
        (folder := tmp_path / str(cut)).mkdir()
        (folder / whole.name).write_bytes(data[:cut] + filler)
        run(folder, arrivals(2))
        assert numbers(folder) == [1, 2, 3]


def test_damage_loses_only_what_it_touched_and_no_number_is_used_twice(tmp_path):
    run(tmp_path, arrivals(250))
    first, second, *_, last = sorted(tmp_path.glob("*.jsonl"))
    first.write_bytes(first.read_bytes().replace(b"gate", b"gale", 1))
    second.unlink()
    second.mkdir()  # which cannot be read
    last.write_bytes(b"\xff" * 1000)
    run(tmp_path, arrivals(1))
    (one, two, three) = gaps(tmp_path)
    assert one == (1, 1) and two[0] == int(second.stem) and three == (int(last.stem), 250)
    assert numbers(tmp_path)[-1] == 251


@pytest.fixture
def disk(monkeypatch):
    """It has room for as many bytes as `room` says."""
    disk, write = {"room": 10**9}, os.write

    def limited(descriptor, data):
        if not disk["room"]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = write(descriptor, data[: disk["room"]])
        disk["room"] -= written
        return written

    monkeypatch.setattr(os, "write", limited)
    return disk


def test_what_a_full_disk_refused_is_written_once_there_is_room(tmp_path, disk):
    journal = Journal(tmp_path, 1)
    journal.record(arrivals(2), EPOCH)
    disk["room"] = 250
    for _ in range(3):
        journal.record(arrivals(2), EPOCH)
    assert "No space left" in journal.problem and numbers(tmp_path) == [1, 2]
    disk["room"] = 10**9
    journal.write()
    assert journal.problem is None and numbers(tmp_path) == list(range(1, 9))


def test_numbers_given_out_while_the_disk_was_full_are_not_used_again(tmp_path, disk):
    run(tmp_path, arrivals(2))
    disk["room"] = 0
    run(tmp_path, arrivals(3))
    disk["room"] = 10**9
    run(tmp_path, arrivals(1))
    assert numbers(tmp_path) == [1, 2, 6] and gaps(tmp_path) == [(3, 5)]


def test_it_carries_on_when_its_folder_is_deleted(tmp_path):
    journal = Journal(tmp_path / "journal", 1)
    journal.record(arrivals(2), EPOCH)
    shutil.rmtree(journal.folder)
    journal.record(arrivals(1), EPOCH)
    assert journal.problem is None and numbers(journal.folder) == [3]


def test_a_second_daemon_leaves_the_folder_alone(tmp_path):
    first = Journal(tmp_path, 1)
    first.record(arrivals(2), EPOCH)
    assert "journal.folder" in run(tmp_path, arrivals(5)).problem
    first.close()
    assert run(tmp_path, arrivals(1)).newest == 3 and numbers(tmp_path) == [1, 2, 3]
