"""How the host adapts to a GPU that it does not know: the size of launches, the choice of plan, and copies."""

import logging

import numpy as np
import pytest
from backends import open_backend
from helpers import error, small_scan

import oatbench as ob
from oatbench.device import pacing, transfers, trials
from oatbench.fast import planner


@pytest.mark.parametrize("rate", [3e7, 1e9, 1e12])
def test_launches_find_their_length_on_slow_and_fast_devices(rate):
    """The clock is simulated. The first launch also compiles, for a second."""
    now, waits, lengths = [0.0], [], []
    pacer = pacing.Pacer(1e7, lambda: waits.append(1), lambda: now[0])
    for _ in range(3):
        covered = 0
        waits.clear()
        for first, count in pacer.parts("kernel", 100_000, 1e5):
            assert first == covered
            covered += count
            lengths.append(count * 1e5 / rate)
            now[0] += lengths[-1] + (len(lengths) == 1)
        assert covered == 100_000
    assert max(lengths[1:]) < 1.01 * pacing.SECONDS
    assert not waits if rate == 1e12 else np.median(lengths) > 0.9 * pacing.SECONDS


@pytest.mark.parametrize("faster", ["no tables", "tables"])
def test_a_long_job_takes_the_plan_that_times_faster_and_remembers_it(monkeypatch, tmp_path, caplog, faster):
    gpu, timed, measure = open_backend("opencl-as-gpu"), [], trials.seconds_each

    def rigged(executor, kernels, plan, spreads):
        timed.append(measure(executor, kernels, plan, spreads))
        return 1 if bool(plan.tables) == (faster == "tables") else 2

    def has_tables():
        model = ob.InterpolationModel(scan, grid, gpu)
        assert error(model.forward(image), ob.InterpolationModel(scan, grid, "numpy").forward(image)) < 0.02
        return model.engine.projection.parts[0].plan.tables is not None

    def two_kinds(*choice):
        return list(tabled(*choice))[1:2]

    _, scan, grid, phantom = small_scan()
    image, tabled = phantom.image(grid), planner._tabled
    monkeypatch.setattr(planner, "_tabled", two_kinds)
    monkeypatch.setattr(trials, "seconds_each", rigged)
    monkeypatch.setattr(trials, "cache_folder", lambda: tmp_path)
    has_tables()
    assert not timed
    monkeypatch.setattr(planner, "LONG_NS", 0)
    monkeypatch.setattr(planner, "CLOSE", np.inf)
    monkeypatch.setenv("OATBENCH_TIME_PLANS", "0")
    has_tables()
    assert not timed
    monkeypatch.delenv("OATBENCH_TIME_PLANS")
    with caplog.at_level(logging.INFO, "oatbench"):
        assert has_tables() == has_tables() == (faster == "tables")
    assert len(timed) == 2 and min(timed) > 0 and "as timed before" in caplog.text
    next(tmp_path.iterdir()).write_text("damaged")
    assert has_tables() == (faster == "tables") and len(timed) == 4


class LateCopies(transfers.CopyQueue):
    """Kernels and copies run only when something waits for them. An event is a queue and a place in it."""

    def __init__(self):
        self.kernels, self.copies = [], []

    def pinned(self, size):
        return np.zeros(size, np.uint8)

    def after_kernels(self):
        return self.kernels, len(self.kernels)

    def wait(self, event):
        queue, end = event
        for place in range(end):
            step, queue[place] = queue[place], None
            if step:
                step()

    def copy(self, target, source, after):
        self.copies += [after and (lambda: self.wait(after)), lambda: np.copyto(target, source)]
        return self.copies, len(self.copies)

    def send(self, buffer, offset, source, after):
        event = self.copy(buffer[offset : offset + len(source)], source, after)
        self.kernels.append(lambda: self.wait(event))
        return event

    def fetch(self, buffer, offset, target, after):
        return self.copy(target, buffer[offset : offset + len(target)], after)


@pytest.mark.parametrize("seed", range(20))
def test_copies_and_kernels_in_any_order_act_as_if_they_were_in_one_queue(monkeypatch, seed):
    monkeypatch.setattr(transfers, "LARGE", 1)
    monkeypatch.setattr(transfers, "PIECE", 16)
    random, queue = np.random.default_rng(seed), LateCopies()
    ours, buffers, expected = transfers.Transfers(queue), list(np.zeros((3, 70), np.uint8)), np.zeros((3, 70), np.uint8)
    for buffer in buffers:
        ours.track(buffer, 70)
    for action, a, b in random.integers(0, (4, 3, 3), (200, 3)):
        values = random.integers(0, 256, random.integers(1, 71), np.uint8)
        if action == 0:
            expected[a, : len(values)] = values
            ours.write(buffers[a], values)
            values[:] = 0
        elif action == 1:
            expected[a] += expected[b]
            queue.kernels.append(lambda a=a, b=b: np.add(buffers[a], buffers[b], out=buffers[a]))
            ours.note_use([buffers[a], 7, buffers[b]])
        elif action == 2:
            ours.end_stretch()
        else:
            ours.read(buffers[a], values)
            assert np.array_equal(values, expected[a, : len(values)])
