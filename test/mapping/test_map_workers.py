import dataclasses
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

from p1ac_ros import InputError
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.support.progress import silently


def test_a_cluster_gives_the_same_file_and_reads_no_source(room, tmp_path):
    reads, labels = [], set()

    def watched(image):
        lock = threading.Lock()  # cannot be pickled, like an open bag

        def read():
            with lock:
                reads.append((image.name, threading.current_thread()))
            return image.read_image()

        return dataclasses.replace(image, read_image=read)

    def progress(items, label):
        labels.add(label)
        return items

    images = posed_images(open_recording(room.map_folder))[:4]
    build_map(images, refine=True).save(tmp_path / "local.p1map")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", scheduler_kwargs=no_dashboard
    ) as cluster:
        with open_executor(cluster.scheduler_address) as executor:
            built = build_map(list(map(watched, images)), progress, executor=executor, refine=True)
        assert cluster.scheduler.n_tasks > len(images)
    built.save(tmp_path / "cluster.p1map")
    assert (tmp_path / "cluster.p1map").read_bytes() == (tmp_path / "local.p1map").read_bytes()
    assert reads == [(image.name, threading.current_thread()) for image in images]
    assert {"Detecting", "Matching", "Adjusting", "Aligning"} <= labels


def test_an_address_with_no_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr("p1ac_ros.mapping.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{unheard.getsockname()[1]}"
        for address in (closed, f"nonsense://{closed}", "127.0.0.1:port", ""):
            with pytest.raises(InputError, match="Dask scheduler"), open_executor(address):
                pass


def test_few_tasks_exist_at_a_time():
    finished, ahead = [], []

    def prepare(item):
        ahead.append(item - len(finished))
        return lambda: finished.append(item) or item

    with ThreadPoolExecutor(2) as executor:
        outcomes = list(Workers(executor, silently).each("", range(200), prepare, in_flight=3))
    assert outcomes == list(range(200))
    assert max(ahead) < 3
