"""Drive every widget in a real JupyterLab, and compare what it shows with what the library computes."""

import math
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import bcd_nna as bn
from tools.notebooks import ROOT

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
TOUR = "5_widgets.ipynb"
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def jupyterlab(folder):
    """A JupyterLab on this machine that serves a copy of the widget tour. Gives the tour's address."""
    shutil.copy(ROOT / "nbs/tutorials" / TOUR, folder)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex(16)
    private = ["JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR", "JUPYTERLAB_SETTINGS_DIR"]
    environment = os.environ | {name: str(folder / f".{name}") for name in private} | {"PYTHONPATH": str(ROOT)}
    options = f"""--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token={token}
        --expose-app-in-browser --LabApp.news_url=None --LabApp.extension_manager=readonly
        --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"""
    with (folder / ".log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options.split()], cwd=folder, env=environment, stderr=log
        )
    try:
        deadline = time.monotonic() + 90
        while "is running at" not in (said := (folder / ".log").read_text()):
            assert server.poll() is None and time.monotonic() < deadline, said
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/lab/tree/{TOUR}?token={token}"
    finally:
        server.terminate()
        server.wait(30)


@contextmanager
def running_tour(folder):
    with jupyterlab(folder) as address, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, args=QUIET_BROWSER).new_page(
            viewport={"width": 1500, "height": 5000}
        )
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        page.goto(address)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
        )
        page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
        expect(page.locator(".bcd-complexity .bcd-status")).to_contain_text("one epoch")
        yield page


class Widget:
    def __init__(self, page, name):
        self.page, self.box = page, page.locator(f".bcd-{name}")

    def control(self, label):
        return self.box.locator(f".widget-inline-hbox:has(> label:text-is('{label}'))")

    def choose(self, label, option):
        self.control(label).locator("select").select_option(label=option)

    def type(self, label, value):
        self.control(label).locator(".widget-readout").fill(str(value))
        self.page.keyboard.press("Enter")

    def nudge(self, label):
        self.control(label).locator(".noUi-handle").press("ArrowRight")

    def press(self, name):
        self.box.get_by_role("button", name=name, exact=True).click()

    def shows(self, text):
        expect(self.box.locator(".bcd-status")).to_contain_text(text)

    def picture(self):
        image = self.box.locator("img")
        self.page.wait_for_function("image => image.naturalWidth > 100", arg=image.element_handle())
        return image.get_attribute("src")


def drive_allocation(widget, folder):
    widget.choose("solver", "pattern")
    widget.choose("order", "bfs")
    widget.nudge("noise")
    widget.nudge("seed")
    widget.press("Run")
    expected = bn.allocate(bn.random_device(bn.grid(3, 3), 1), solver="pattern", order="bfs", noise=0.05, seed=1)
    widget.shows(f"-> {expected.gate_error:.3e}")
    with widget.page.expect_download() as download:
        widget.box.get_by_text("Download the frequency table").click()
    assert bn.load_result(download.value.path()).table() == expected.table()

    (folder / "bad.csv").write_text("qubit,T1 (us)\n<b>Q1</b>,4\n<b>Q1</b>,5\n")
    bn.write_template(folder / "good.xlsx")
    for name, text in [("bad.csv", "bad.csv, line 3: t1_us of '<b>Q1</b>'"), ("good.xlsx", "Read example chip")]:
        with widget.page.expect_file_chooser() as chooser:
            widget.box.locator(".widget-upload").click()
        chooser.value.set_files(folder / name)
        widget.shows(text)
    widget.choose("solver", "anneal")
    widget.press("Run")
    widget.shows("the anneal solver reads the model itself")
    widget.type("noise", 0)
    widget.press("Run")
    widget.shows(f"-> {bn.allocate(bn.load_device(folder / 'good.xlsx'), order='bfs', seed=1).gate_error:.3e}")

    widget.choose("chip", "surface code, 1,057 qubits")
    widget.press("Run")
    widget.shows("Running: epoch")
    widget.press("Stop")
    widget.shows("stopped by: interrupted")


def drive_landscape(widget):
    model = bn.ErrorModel(bn.random_device(bn.grid(3, 3)))
    plan = bn.allocate(model, effort=0.05).frequencies
    widget.choose("gate", "idle 7")
    widget.shows(f"idle 7 at {plan[7]:.4f} GHz")
    widget.type("GHz", 5.955)
    widget.shows(f"at 5.9550 GHz: simulated circuit error {model.error(np.where(np.arange(21) == 7, 5.955, plan)):.5f}")


def drive_ordering(widget):
    device = bn.random_device(bn.grid(4, 4))
    widget.nudge("step")
    widget.shows(f"after 2 blocks: nna {sum(map(bn.empirical_cost, bn.order_blocks(device).blocks[:2])):,}")
    widget.choose("cost", "search")
    widget.type("step", 14)
    widget.shows("search cost after 14 blocks")
    widget.box.locator(".widget-play button").first.click()
    widget.shows(f"after 16 blocks: nna {bn.order_blocks(device, cost='search').cost:,}")


def drive_noise(widget):
    widget.nudge("noise")
    widget.nudge("nonlocal")
    truth = bn.ErrorModel(bn.random_device(bn.grid(3, 3), nonlocal_strength=0.75))
    errors = [bn.allocate(truth, noise=0.05, hypothesis=believed).error for believed in (truth, truth.without("far"))]
    widget.shows("aware {:.5f}, unaware {:.5f}".format(*errors))


def drive_complexity(widget):
    widget.nudge("N")
    widget.type("k", 10)
    widget.nudge("t")
    blocks = bn.order_blocks(bn.random_device(bn.grid(11, 11)), cost="search").blocks
    widget.shows(f"on 121 qubits: nna 10^{math.log10(sum(bn.search_cost(block, 10, 3) for block in blocks)):.2f}")


@pytest.mark.skipif(
    BROWSER is None, reason="the widgets were not tested in a browser: no Chromium or Chrome is on the PATH"
)
def test_widgets_show_the_right_values(tmp_path):
    with running_tour(tmp_path) as page:
        drive_allocation(Widget(page, "allocation"), tmp_path)
        for drive in (drive_landscape, drive_ordering, drive_noise, drive_complexity):
            widget = Widget(page, drive.__name__.removeprefix("drive_"))
            before = widget.picture()
            drive(widget)
            assert widget.picture() != before
        page.screenshot(path=tmp_path / "widgets.png")
