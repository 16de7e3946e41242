"""Calls with a budget. A search is held at a gate, so that the machine's speed cannot matter."""

import itertools
import math
import threading
import time

import cv2
import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, assert_lost
from helpers.waiting import TIMEOUT

from p1ac_ros import InputError, Localizer
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.result import late_fix_of
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room
from p1ac_ros.support.images import to_grey


@pytest.fixture
def gate(monkeypatch):
    """Detection waits until this is set. `levels` lists the detections."""
    event, detect = threading.Event(), MapIndex.detect
    event.levels = []

    def held(index, grey, limit, mask, level, is_fast):
        event.levels.append(level)
        assert event.wait(TIMEOUT)
        return detect(index, grey, limit, mask, level, is_fast)

    monkeypatch.setattr(MapIndex, "detect", held)
    yield event
    event.set()


def test_calls_return_during_a_search_and_its_answer_is_carried_forward(localizer, photo, gate):
    for step in range(60, 100):  # too far for one step of tracking
        result = localizer.localize(photo(WALK[step]), step / 30, budget=0.001)
        assert_lost(result, "still going on")
    gate.set()
    assert_at(
        localizer.localize(photo(WALK[100]), 100 / 30, budget=math.inf), WALK[100], "relocalized"
    )
    assert len(gate.levels) == 1
    assert_at(localizer.localize(photo(WALK[101]), 101 / 30, budget=0), WALK[101], "tracking")


def test_an_answer_that_cannot_be_carried_is_no_fix_but_starts_the_continuous_pose(
    localizer, photo, gate
):
    localizer.localize(photo(WALK[60]), 2, WALK[60], budget=0)
    gate.set()
    result = localizer.localize(np.zeros((480, 640), np.uint8), 2.2, WALK[66], budget=math.inf)
    assert_lost(result)
    assert result.continuous.source == "odometry"
    assert pose_error(result.continuous.map_from_camera, WALK[66])[0] < 0.005
    stamp, late = late_fix_of(result)
    assert stamp == 2
    assert_at(late, WALK[60], "relocalized")


def test_a_reset_drops_the_running_searchs_answer(localizer, photo, gate):
    localizer.localize(photo(WALK[60]), 0, budget=0)
    localizer.reset()
    gate.set()
    result = localizer.localize(np.zeros((480, 640), np.uint8), 0.1, budget=math.inf)
    assert (result.state, result.continuous) == ("lost", None)


def test_a_call_without_a_budget_searches_its_own_frame(localizer, photo, gate):
    localizer.localize(photo(WALK[0]), 0, budget=0)
    gate.set()
    assert_at(localizer.localize(photo(WALK[150]), 0.1), WALK[150], "relocalized")


def test_a_view_with_nothing_new_is_not_searched_in_full_again(localizer, photo, rng, gate):
    gate.set()
    other = Room(seed=1)
    for frame in range(45):
        assert_lost(localizer.localize(walks.photograph(other, CAMERA, WALK[0], rng), frame / 30))
    assert gate.levels == [1, 0, 1]  # quick and full, and 30 frames later quick again
    assert_at(localizer.localize(photo(WALK[0]), 1.5), WALK[0], "relocalized")


def test_what_a_search_raises_reaches_the_caller(localizer, photo, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(MapIndex, "detect", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            localizer.localize(photo(WALK[0]), 0, budget=math.inf)
    assert_at(localizer.localize(photo(WALK[0]), 1, budget=math.inf), WALK[0], "relocalized")


@pytest.mark.parametrize("budget", [-1, math.nan, "soon"])
def test_a_bad_budget_is_refused(localizer, photo, budget):
    with pytest.raises(InputError, match="the budget must be"):
        localizer.localize(photo(WALK[0]), 0, budget=budget)


def test_a_slow_machine_finds_what_a_fast_one_does(room, photo, rng, monkeypatch):
    """The frame is so dark that it takes the single-match search."""
    dim = 0.4 * cv2.GaussianBlur(to_grey(photo(WALK[60])), (0, 0), 1) + 70
    image = np.clip(rng.normal(dim, 110), 0, 255).astype(np.uint8)
    assert_lost(Localizer(room.map, CAMERA, {"relocalization.budget": 0}).localize(image, 0))
    fast = Localizer(room.map, CAMERA).localize(image, 0)
    hours = itertools.count(0, 3600.0)
    for clock in ("perf_counter", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    slow = Localizer(room.map, CAMERA).localize(image, 0)
    assert_at(slow, WALK[60], "relocalized", 0.1, 2)
    np.testing.assert_array_equal(slow.map_from_camera, fast.map_from_camera)
