"""Interrupt a real kernel, as JupyterLab's stop button does, while further cells wait in its queue."""

import ast
import os

import pytest
from jupyter_client import KernelManager

import bcd_nna as bn
from bcd_nna.support._interrupts import INTERRUPT_WARNING
from tools.notebooks import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the kernel is reached through POSIX sockets and signals")

SETUP = """
import time
import bcd_nna as bn

model = bn.ErrorModel(bn.random_device(bn.grid(3, 3)))
simulate, measured = bn.simulated_measure(model, noise=0.1), []

def measure(f, block):
    time.sleep(0.01)
    measured.append(simulate(f, block))
    return measured[-1]

def endless_for_seed_2(model, seed):
    return bn.allocate(model, solver="pattern", seed=seed, budget=10**12 if seed == 2 else 100)
"""


class Kernel:
    def __init__(self, manager, client):
        self.manager, self.client = manager, client

    def value(self, expression, code=""):
        reply = self.client.execute_interactive(code, user_expressions={"it": expression}, timeout=120)["content"]
        assert reply["status"] == "ok", reply
        return ast.literal_eval(reply["user_expressions"]["it"]["data"]["text/plain"])

    def interrupt(self, cell, bar):
        """Queue `cell` and one more, and interrupt once the progress `bar` shows. Give what the cell warned of."""
        self.value("None", "results, queue_ran = [], False")
        running = self.client.execute(cell)
        self.client.execute("queue_ran = True")
        shown = {}
        while not shown.get("text/plain", "").startswith(bar):
            shown = self.client.get_iopub_msg(timeout=120)["content"].get("data", {})
        self.manager.interrupt_kernel()
        first, queued = (self.client.get_shell_msg(timeout=120)["content"] for _ in range(2))
        assert (first["status"], first["ename"], queued["status"]) == ("error", "KeyboardInterrupt", "aborted")
        said = ""
        while True:
            message = self.client.get_iopub_msg(timeout=120)
            said += message["content"].get("text", "")
            if message["parent_header"]["msg_id"] == running and message["content"].get("execution_state") == "idle":
                break
        assert self.value("queue_ran") is False  # in an empty cell, which must not inherit the interrupt
        return said


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(kernel_name="python3", transport="ipc", ip=str(folder / "kernel"))
    manager.start_kernel(cwd=str(folder), env=os.environ | {"PYTHONPATH": str(ROOT)})
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        started = Kernel(manager, client)
        started.value("None", SETUP)
        yield started
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_loop_ends_with_the_run_that_was_cut_short(kernel):
    said = kernel.interrupt("for seed in range(5): results.append(endless_for_seed_2(model, seed))", "BCD")
    assert said.count(INTERRUPT_WARNING) == 1
    assert kernel.value("[run.stop_reason for run in results]") == ["budget", "budget", "interrupted"]
    assert kernel.value("endless_for_seed_2(model, 0).stop_reason") == "budget", "the next cell runs as usual"


def test_the_default_solver_hands_over_its_plan_and_stops_the_queue(kernel):
    said = kernel.interrupt("plan = bn.allocate(bn.random_device(bn.grid(10, 10)), effort=1000)", "BCD")
    assert INTERRUPT_WARNING in said
    assert kernel.value("plan.stop_reason, bool(plan.error < plan.history[0])") == ("interrupted", True)


def test_nothing_more_reaches_the_instrument(kernel, tmp_path):
    call = f"bn.calibrate(model, measure, 10**6, solver='race', checkpoint={str(tmp_path / 'night.jsonl')!r})"
    said = kernel.interrupt(f"for night in range(2): results.append({call})", "measuring")
    assert INTERRUPT_WARNING in said
    assert kernel.value("[(run.stop_reason, run.evaluations) for run in results]") == [
        ("interrupted", kernel.value("len(measured)"))
    ]


def test_no_study_counts_a_run_that_was_cut_short(kernel, tmp_path):
    path = tmp_path / "runs.jsonl"
    kernel.interrupt(f"bn.compare({{'mine': endless_for_seed_2}}, model, checkpoint={str(path)!r})", "BCD")
    assert [run["seed"] for run in bn.load_study(path)] == [0, 1]
