import contextlib

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from sidestep.safety.faults import Fault, Remedy
from sidestep.safety.mission import Mission, Refused, State
from sidestep.safety.settings import SafetySettings


def repeating():
    mission = Mission()
    mission.begin(State.REPEATING)
    return mission


def shown(mission):
    return {each.fault: each.active for each in mission.faults}


@pytest.mark.parametrize("request_", [Mission.pause, Mission.resume])
def test_a_request_with_nothing_to_act_on_is_refused(request_):
    with pytest.raises(Refused, match="there is no"):
        request_(Mission())


def test_a_cause_is_listed_before_the_stale_data_that_follows_from_it():
    mission = repeating()
    mission.report(Fault.STALE_DATA, "too old")
    mission.report(Fault.LIDAR_BLIND, "covered")
    assert list(shown(mission)) == [Fault.LIDAR_BLIND, Fault.STALE_DATA]


@pytest.mark.parametrize("fault", Fault)
def test_each_fault_stops_the_robot_as_its_class_says(fault):
    mission = repeating()
    mission.report(fault, "detail")
    assert not mission.may_drive and shown(mission) == {fault: True}
    assert mission.has_the_way == (fault is Fault.OBSTACLE_IN_PATH)
    if fault.remedy is Remedy.OPERATOR:
        with pytest.raises(Refused, match=fault.label):
            mission.resume()
    mission.report(fault, None)
    assert mission.may_drive == (fault.remedy is Remedy.CLEARS) and mission.idle == (fault.remedy is Remedy.REFUSES)
    assert fault.remedy is not Remedy.OPERATOR or shown(mission) == {fault: False}
    mission.resume() if mission.driving else mission.begin(State.REPEATING)
    assert mission.may_drive and not mission.faults


def test_a_teach_needs_the_lidar_but_not_the_motors():
    mission = Mission()
    mission.report(Fault.MOTOR_LINK, "unplugged")
    mission.begin(State.TEACHING)
    assert mission.state == "teaching"
    mission.report(Fault.LIDAR_SILENT, "nothing")
    assert mission.state == "fault"


class AnySequence(RuleBasedStateMachine):
    """The robot may drive only on an operator's word that nothing has since withdrawn."""

    def __init__(self):
        super().__init__()
        self.mission, self.told_to_drive, self.holding = Mission(), False, set()

    @rule(order=st.sampled_from([State.TEACHING, State.REPEATING]))
    def begin(self, order):
        if self.mission.idle and not self.holding:
            self.mission.begin(order)
            self.told_to_drive = order is State.REPEATING

    @rule(request=st.sampled_from(["pause", "resume", "end"]))
    def operate(self, request):
        with contextlib.suppress(Refused):
            getattr(self.mission, request)(*["stopped"] * (request == "end"))
            self.told_to_drive = request == "resume"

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
        assert self.holding <= shown(self.mission).keys()


TestAnySequence = AnySequence.TestCase


def test_a_fault_holds_while_any_source_reports_it():
    mission = repeating()
    mission.report(Fault.LIDAR_BLIND, "covered ahead", "pilot")
    mission.report(Fault.LIDAR_BLIND, None)
    assert [each.detail for each in mission.faults] == ["covered ahead"]
    mission.report(Fault.LIDAR_BLIND, None, "pilot")
    assert mission.may_drive


def test_someone_in_the_blind_zone_outlasts_the_drive_until_a_resume():
    mission = repeating()
    mission.report(Fault.PERSON_HIDDEN, "unseen")
    mission.end("stopped")
    mission.report(Fault.PERSON_HIDDEN, None)
    mission.end(None)
    assert mission.someone_hidden
    mission.resume()
    assert mission.idle and not mission.someone_hidden


def test_waiting_for_someone_in_the_blind_zone_ends_by_itself_and_a_resume_is_heard():
    mission = repeating()
    mission.report(Fault.PERSON_HIDDEN, "unseen")
    for now in 0, 1000:
        mission.latch_lasting_fault(now, 3)
    mission.resume()
    assert mission.resumes == 1 and not mission.may_drive
    mission.report(Fault.PERSON_HIDDEN, None)
    assert mission.may_drive


def test_a_fault_is_not_a_pause():
    mission = repeating()
    mission.report(Fault.LIDAR_BLIND, "covered ahead")
    assert not mission.paused
    mission.pause()
    assert mission.paused


def test_setting_off_by_itself_needs_a_warning():
    assert SafetySettings(auto_resumes=1, start_warning=2).auto_resumes == 1
    with pytest.raises(ValueError, match="start_warning"):
        SafetySettings(auto_resumes=1)
