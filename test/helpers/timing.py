"""Searches that take a set number of frames, whatever the machine's speed."""

from concurrent.futures import Executor, Future

from p1ac_ros.localization.localizer import search_on


class Slow(Executor):
    """Runs each job at the `frames`th `tick` after it was submitted."""

    def __init__(self, frames):
        self.frames, self._jobs = frames, []

    def submit(self, function, /, *arguments):
        self._jobs.append([self.frames, future := Future(), lambda: function(*arguments)])
        self.tick(0)
        return future

    def tick(self, frames=1):
        for job in self._jobs:
            job[0] -= frames
            if job[0] <= 0 and job[1].set_running_or_notify_cancel():
                job[1].set_result(job[2]())
        self._jobs = [job for job in self._jobs if job[0] > 0]


def with_slow_search(localizer, frames):
    """Its `localize`, with no time to wait for a search."""
    search_on(localizer, executor := Slow(frames))

    def localize(*arguments):
        executor.tick()
        return localizer.localize(*arguments, budget=0)

    return localize
