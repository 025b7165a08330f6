"""SIGKILL at random moments of saving and journalling, and a disk that fills.

A child process does nothing but add calibrations to a store, roll them back, and journal views, with the code that the
publisher and capture use. It reports each step through a pipe before and after it. It is killed after a random time, or
runs until the disk is full: a small tmpfs where we may mount one, or else a limit on file sizes. Then the folders are
opened as a restart opens them. The calibration must be whole, and be that of the last finished step or of the one under
way; every view that was acknowledged must be there. The folders carry over from kill to kill.

A kill does not drop the kernel's caches as a real power cut does, so this tests the order of the writes and not fsync.
test/nodes/test_restarts.py kills the nodes themselves.
"""

import itertools
import multiprocessing
import resource
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.journal import Journal, Setup
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

CAPACITY = 4


class Robot:
    """The folders of one camera, and what they must hold."""

    def __init__(self, folder, record):
        self.folder, self.record, self.store = folder, record, Store(folder / "history", CAPACITY)
        self.setup = Setup("camera", record.image_size, "a board")
        self.live, self.views, self.round = self.store.add(record).record.id, set(), 0

    def work(self, pipe, file_limit):
        """The child's life."""
        if file_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
        rng, journal = np.random.default_rng(self.round), Journal(self.folder / "journal", "camera")
        journal.resume(self.setup)
        stored, view = self.store.load(), self.record.observations.views[0]
        pipe.send(("started", ""))
        failures = 0
        for step in itertools.count():
            try:
                if rng.random() < 0.8:
                    pipe.send(("journalling", name := f"{self.round}-{step}"))
                    seen = self.record.observations.with_views([replace(view, name=name)])
                    journal.append("capture", self.setup, seen, 0.0)
                    pipe.send(("view", name))
                    continue
                if stored.earlier_ids and rng.random() < 0.3:
                    pipe.send(("saving", stored.earlier_ids[0]))
                    stored = self.store.roll_back(stored.record.id)
                else:
                    pipe.send(("saving", new_id := rng.bytes(16).hex()))
                    stored = self.store.add(replace(self.record, id=new_id))
                pipe.send(("live", stored.record.id))
            except OSError:
                pipe.send(("refused", ""))
                if (failures := failures + 1) == 20:
                    return

    def interrupt(self, kill_after_s=None, file_limit=0):
        """One life of the child and the restart after it, as counts."""
        self.round += 1
        context = multiprocessing.get_context("fork")
        reader, writer = context.Pipe(duplex=False)
        child = context.Process(target=self.work, args=(writer, file_limit))
        child.start()
        writer.close()
        reports = [reader.recv()]
        if kill_after_s is not None:
            time.sleep(kill_after_s)
            child.kill()
        try:
            while True:
                reports.append(reader.recv())
        except EOFError:
            child.join()
        self.views |= {name for kind, name in reports if kind == "view"}
        self.live = ([self.live] + [name for kind, name in reports if kind == "live"])[-1]
        counts = Counter(kind for kind, _ in reports)
        last_kind, last_name = reports[-1]
        allowed = {self.live, last_name} if last_kind == "saving" else {self.live}
        return Counter(
            {"restarts": 1, f"cut while {last_kind}": 1, "views": counts["view"], "refused": counts["refused"]}
        ) + self.restart(allowed)

    def restart(self, allowed_ids):
        stored, journal = self.store.load(), Journal(self.folder / "journal", "camera")
        resumed = journal.resume(self.setup)
        lost = self.views - {view.name for view in (resumed.observations.views if resumed else ())}
        if len(self.views) > 100:  # keeps a restart quick
            journal.clear()
            self.views = set()
        journal.close()
        whole = stored.record is not None and not stored.problems and stored.record.id in allowed_ids
        whole = whole and stored.text == calibration_json.encode(replace(self.record, id=stored.record.id))
        self.live = stored.record.id if stored.record else ""
        return Counter(whole=int(whole), lost=len(lost))


def small_calibration():
    return calibrate(simulate(LENSES["linear"].scaled(1 / 3), 0, 8).observations)


def kills(record, count):
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        robot = Robot(Path(folder), record)
        return sum((robot.interrupt(rng.uniform(0, 0.08)) for _ in range(count)), Counter())


@contextmanager
def small_disk(size_bytes):
    """A folder, and whether it really is a disk of that size."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["mount", "-t", "tmpfs", "-o", f"size={size_bytes}", "tmpfs", folder]
        mounted = subprocess.run(command, capture_output=True).returncode == 0
        try:
            yield Path(folder), mounted
        finally:
            if mounted:
                subprocess.run(["umount", "--lazy", folder], check=True)


def full_disks(record, count):
    rng, entry_bytes, counts = np.random.default_rng(0), len(calibration_json.encode(record)), Counter()
    for _ in range(count):
        with small_disk(int(entry_bytes * rng.uniform(1.2, CAPACITY))) as (folder, mounted):
            file_limit = 0 if mounted else int(entry_bytes * rng.uniform(0.2, 0.9))
            counts += Robot(folder, record).interrupt(file_limit=file_limit) + Counter(tmpfs=int(mounted))
    return counts


def run(full: bool) -> None:
    record = small_calibration()
    killed, filled = kills(record, 200 if full else 40), full_disks(record, 20 if full else 4)
    rows = [
        (f"SIGKILL ({killed['cut while saving']} while saving, {killed['cut while journalling']} journalling)", killed),
        (
            f"full disk ({'tmpfs' if filled['tmpfs'] else 'file size limit'}, {filled['refused']} writes refused)",
            filled,
        ),
    ]
    print_table(
        "Power cuts",
        ("interruption", "restarts", "with a whole calibration, old or new", "views acknowledged", "views lost"),
        [(name, *(counts[key] for key in ("restarts", "whole", "views", "lost"))) for name, counts in rows],
    )


if __name__ == "__main__":
    main(run)
