import subprocess
import sys
import threading

from threadpoolctl import threadpool_info, threadpool_limits

from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.simulation import walks
from p1ac_ros.support.threads import one_blas_thread


def threads():
    return max(each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"])


def test_a_search_has_one_thread_and_the_caller_gets_its_own_back(localizer, photo, monkeypatch):
    seen, search = [], Relocalizer.relocalize
    monkeypatch.setattr(Relocalizer, "relocalize", lambda *a: seen.append(threads()) or search(*a))
    with threadpool_limits(3):
        assert localizer.localize(photo(walks.handheld_walk(1)[0]), 0.0).map_from_camera is not None
        assert (seen, threads()) == ([1], 3)


def test_blocks_of_two_threads_may_end_in_any_order():
    entered, may_leave = threading.Event(), threading.Event()
    other = threading.Thread(target=one_blas_thread()(lambda: entered.set() or may_leave.wait()))
    with threadpool_limits(3):
        with one_blas_thread():
            other.start()
            entered.wait()
        may_leave.set()
        other.join()
        assert threads() == 3


def test_the_executables_start_with_one_thread(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    code = (
        "from p1ac_ros.__main__ import run; run('numpy:seterr', 1); import threadpoolctl as t;"
        "print({each['num_threads'] for each in t.threadpool_info()})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{1}\n"
