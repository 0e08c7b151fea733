import contextlib

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from sidestep.safety.faults import Fault, Remedy
from sidestep.safety.mission import Mission, Refused


def repeating():
    mission = Mission()
    mission.repeat("yard")
    return mission


def test_a_teach_then_a_repeat():
    mission, states = Mission(), []
    for event in (
        lambda: mission.teach("a"),
        mission.finish,
        lambda: mission.repeat("a"),
        mission.pause,
        mission.resume,
        mission.arrive,
    ):
        event()
        states.append(mission.state)
    assert states == ["teaching", "idle", "repeating", "paused", "repeating", "idle"] and mission.outcome == "arrived"


@pytest.mark.parametrize("request_", [Mission.finish, Mission.pause, Mission.resume])
def test_a_request_with_nothing_to_act_on_is_refused(request_):
    with pytest.raises(Refused, match="there is no"):
        request_(Mission())


def test_one_job_at_a_time():
    with pytest.raises(Refused, match="sidestep stop"):
        repeating().teach("other")


def test_stopping_and_arriving_when_idle_change_nothing():
    mission = Mission()
    mission.stop()
    mission.arrive()
    assert mission.outcome is None


def test_a_start_that_is_withdrawn_leaves_the_last_outcome():
    mission = repeating()
    mission.arrive()
    mission.teach("other")
    mission.withdraw()
    assert mission.idle and (mission.route, mission.outcome) == ("yard", "arrived")


def test_a_cause_is_listed_before_the_stale_data_that_follows_from_it():
    mission = repeating()
    mission.report(Fault.STALE_DATA, "too old")
    mission.report(Fault.LIDAR_BLIND, "covered")
    assert list(mission.faults) == [Fault.LIDAR_BLIND, Fault.STALE_DATA]


def test_blocked_is_not_a_fault():
    mission = repeating()
    mission.waiting_for = "no way through"
    assert mission.state == "blocked" and mission.may_drive and not mission.faults


@pytest.mark.parametrize("fault", Fault)
def test_each_fault_stops_the_robot_as_its_class_says(fault):
    mission = repeating()
    mission.report(fault, "detail")
    assert not mission.may_drive and mission.faults == {fault: "detail"}
    if fault.remedy is Remedy.OPERATOR:
        with pytest.raises(Refused, match=fault.label):
            mission.resume()
    mission.report(fault, None)
    assert mission.may_drive == (fault.remedy is Remedy.CLEARS)
    assert mission.repeat_under_way == (fault.remedy is not Remedy.REFUSES)
    mission.resume() if mission.repeat_under_way else mission.repeat("yard")
    assert mission.may_drive and not mission.faults


def test_a_teach_needs_the_lidar_but_not_the_motors():
    mission = Mission()
    mission.report(Fault.MOTOR_LINK, "unplugged")
    with pytest.raises(Refused, match="motor-link"):
        mission.repeat("a")
    mission.teach("a")
    assert mission.state == "teaching"
    mission.report(Fault.LIDAR_SILENT, "nothing")
    assert mission.state == "fault"
    mission.stop()
    with pytest.raises(Refused, match="lidar-silent"):
        mission.teach("b")


class AnySequence(RuleBasedStateMachine):
    """The robot may drive only on an operator's word that nothing has since withdrawn."""

    def __init__(self):
        super().__init__()
        self.mission, self.told_to_drive, self.holding = Mission(), False, set()

    @rule(request=st.sampled_from(["teach", "finish", "repeat", "pause", "resume", "stop", "arrive"]))
    def operate(self, request):
        with contextlib.suppress(Refused):
            getattr(self.mission, request)(*["name"] * (request in ("teach", "repeat")))
            self.told_to_drive = request in ("repeat", "resume")

    @rule(fault=st.sampled_from(Fault))
    def fail(self, fault):
        self.mission.report(fault, "detail")
        self.told_to_drive &= fault.remedy is Remedy.CLEARS
        self.holding |= {fault} if fault.remedy is not Remedy.REFUSES else set()

    @rule()
    def recover(self):
        while self.holding:
            self.mission.report(self.holding.pop(), None)

    @invariant()
    def drives_only_when_it_should(self):
        assert self.mission.may_drive == (self.told_to_drive and not self.holding)
        assert self.holding <= self.mission.faults.keys()


TestAnySequence = AnySequence.TestCase


def test_an_announcement_is_kept_for_the_event_stream_and_changes_nothing_else():
    mission = repeating()
    mission.announce({"event": "rerouted"})
    assert list(mission.events)[-1] == {"event": "rerouted"} and mission.may_drive
