"""What the tests of this folder run in other processes: `python jobs.py NAME ARGUMENTS`. Imports wait until needed."""

import gc
import itertools
import os
import random
import signal
import sys
import time
import traceback
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from spatial_epi import cli
from spatial_epi.errors import InputError
from spatial_epi.parallel import from_writer, share_rows, share_tasks, thread_count, world

TINY = Path(__file__).with_name("tiny.toml")
_BRIEF = {"chains": 10, "warmup": 22, "draws": 8, "max_draws": 12, "thin": 2, "particles": 20, "iterations": 12}
_BRIEF |= {"steps": 30}


@cache
def cases():
    """Every sampler, made brief, on an epidemic; and two of them on a stochastic one."""
    from spatial_epi.engines.compiled.engine import CompiledEngine
    from spatial_epi.engines.simulation import Simulation
    from spatial_epi.engines.space import Space
    from spatial_epi.engines.stochastic import StochasticEngine
    from spatial_epi.inference.distributions import LogNormal
    from spatial_epi.inference.likelihood import Stream
    from spatial_epi.inference.noise import NegativeBinomial
    from spatial_epi.inference.problem import Problem
    from spatial_epi.inference.samplers.library import SAMPLERS
    from spatial_epi.models.sir import sir

    days, model = np.array([4.0, 8, 12]), replace(sir("frequency"), diffusivities={})
    simulation = Simulation(model, Space.point(), {"s": 9950.0, "i": 50.0}, days, None, ["cases"])
    stream = Stream("cases", np.array([150.0, 340, 720]), days, NegativeBinomial(50))
    exact = Problem(
        CompiledEngine(simulation), {"beta": LogNormal(0.25, 0.3), "gamma_r": LogNormal(0.1, 0.3)}, [stream]
    )
    noisy = replace(exact, forward=StochasticEngine(simulation))
    brief = {
        name: kind(**{field.name: _BRIEF[field.name] for field in fields(kind) if field.name in _BRIEF})
        for name, kind in SAMPLERS.items()
    }
    both = {f"{name}-stochastic": (noisy, brief[name]) for name in ("adaptive", "two-level")}
    return {name: (exact, sampler) for name, sampler in brief.items()} | both


def draws(case, checkpoint=None):
    from spatial_epi.inference.checkpoint import Checkpoint
    from spatial_epi.inference.runner import sample

    return sample(*cases()[case], seed=5, checkpoint=checkpoint and Checkpoint(checkpoint, seconds=0)).points


def report_without_figures(folder, _, beside):
    """In place of `write_page`, which would take most of the time."""
    for write in beside:
        write()
    (folder / "report.html").write_text("new")


def own_folder():
    """Each rank goes to a folder of its own, as if the machines shared no disk."""
    Path(f"rank{world().rank}").mkdir(exist_ok=True)
    os.chdir(f"rank{world().rank}")


def samplers():
    own_folder()
    found = {case: draws(case) for case in cases()}
    found |= {f"{case} resumed": draws(case, Path(f"{case}.npz")) for case in cases()}
    np.savez("draws.npz", **found)


def messages():
    rank = world().rank

    def doubled(batch):
        nested = share_rows(dict, batch)["x"]
        return {
            "twice": 2 * nested[:, None] * np.ones((1, 3)),
            "rank": np.full(len(nested), rank),
            "odd": nested % 2 > 0,
        }

    for rows, owners in ((2, [0, 1]), (7, [0, 0, 0, 1, 1, 2, 2])):
        found = share_rows(doubled, {"x": np.arange(rows)})
        assert found["twice"].tolist() == [[2 * row] * 3 for row in range(rows)]
        assert found["odd"].tolist() == [row % 2 == 1 for row in range(rows)]
        assert found["rank"].tolist() == owners
    assert list(share_tasks(lambda task: f"{task}{rank}".encode(), "abcd")) == [b"a0", b"b1", b"c2", b"d0"]
    assert from_writer(lambda: {"rank": rank}) == {"rank": 0}
    assert thread_count() <= max(1, os.cpu_count() // 3)

    def refuse(who, result=None):
        if rank == who:
            raise InputError(f"from {rank}")
        return result

    calls = [
        (lambda: from_writer(partial(refuse, 0)), "from 0"),
        (lambda: share_rows(partial(refuse, 1), {"x": np.arange(6)}), "from 1"),
        (lambda: list(share_tasks(partial(refuse, 2), [b""] * 3)), "from 2"),
        (lambda: share_rows(dict, {"x": np.arange(6) + 1e-3 * rank}), "no longer doing the same"),
    ]
    for call, expected in calls:
        try:
            call()
        except (InputError, RuntimeError) as error:
            assert expected in str(error)
        else:
            raise AssertionError(expected)
    print("passed")


def failing(kind, ranks):
    """A command in which some ranks fail while the others are in MPI's own wait."""

    def main(_arguments):
        if str(world().rank) in ranks:
            os.write(1, f"{time.time()}\n".encode())
            raise {"input": InputError, "bug": ZeroDivisionError}[kind]("the one" + " message")
        world().Barrier()

    sys.modules["spatial_epi.cli.run"] = SimpleNamespace(main=main)
    sys.exit(cli.main(["run", "anything"]))


def study(stall_at=None):
    """The command `run`. At one step the writer says so and stalls, with the other ranks waiting for it."""
    from spatial_epi.inference.samplers.adaptive import Adaptive

    step, count = Adaptive.step, itertools.count(1)

    def stalling(*arguments):
        if str(next(count)) == stall_at and world().rank == 0:
            print("stalled", flush=True)
            time.sleep(300)
        return step(*arguments)

    own_folder()
    Adaptive.step = stalling
    sys.exit(cli.main(["run", str(TINY), "--out", "run"]))


def _in_child(work, seconds=0.0):
    """Fork, which spares the imports, and send SIGKILL after some seconds of processor time. Was it killed?"""
    gc.freeze()  # or the child's collector makes it copy every page
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGPROF, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
            signal.setitimer(signal.ITIMER_PROF, seconds)
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def _kill_often(work, times, lifetime):
    """Kill `work(attempt)` so many times and then let it finish. An attempt that ends sooner is followed by another."""
    kills = attempt = 0
    while kills < times:
        killed = _in_child(partial(work, attempt), lifetime())
        kills, attempt = kills + killed, attempt + (not killed)
    _in_child(partial(work, attempt))


def _seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def kills():
    from spatial_epi.inference.checkpoint import Checkpoint
    from spatial_epi.report import writing
    from spatial_epi.study import checkpoints, pipeline

    chance = random.Random(0)
    for case in cases():
        draws(case)
        whole = _seconds(partial(draws, case, Path(f"{case}-alone.npz")))

        def work(attempt, case=case):
            np.save(f"{case} {attempt}.npy", draws(case, Path(f"{case}-{attempt}.npz")))

        _kill_often(work, 4, lambda whole=whole: chance.uniform(0.001, 0.01 + whole / 3))

    checkpoints.Checkpoint = partial(Checkpoint, seconds=0)
    writing.write_page = report_without_figures
    pipeline.run(TINY, "warm")
    whole = _seconds(partial(pipeline.run, TINY, "alone"))
    _kill_often(lambda attempt: pipeline.run(TINY, f"run {attempt}"), 20, lambda: chance.uniform(0.01, whole / 2))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
