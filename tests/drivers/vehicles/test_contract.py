"""The contract that every vehicle driver meets."""

import pytest
from fake_vehicles import FakeBridge, FakeJ8, FakeRoboteq

from sidestep.drivers import contract
from sidestep.drivers.contract import VehicleContract


class TestRoboteq(VehicleContract):
    bench = FakeRoboteq


class TestJ8(VehicleContract):
    bench = FakeJ8


class TestSocket(VehicleContract):
    bench = FakeBridge


def test_a_driver_that_hides_the_emergency_stop_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(contract, "PATIENCE_S", 0.5)
    monkeypatch.setattr(FakeBridge, "press_emergency_stop", lambda *_: None)
    with pytest.raises(AssertionError, match="expected that"):
        TestSocket().test_it_reports_the_emergency_stop(tmp_path)
