"""A real browser, and a JupyterLab for it to open."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tools.notebooks import ROOT

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
NO_GPU = "--disable-gpu"  # or, on a machine without one, the browser emulates it at great cost

needs_browser = pytest.mark.skipif(
    BROWSER is None, reason="nothing was tested in a browser: no Chromium or Chrome is on the PATH"
)


@contextmanager
def jupyterlab(notebook):
    """A JupyterLab on this machine that serves the folder of `notebook`, and may change it. Gives its address."""
    folder = notebook.parent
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
        yield f"http://127.0.0.1:{port}/lab/tree/{notebook.name}?token={token}"
    finally:
        server.terminate()
        server.wait(30)


@contextmanager
def browser_page(height, width=1600, **options):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=[*QUIET_BROWSER, NO_GPU])
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        yield page


def wait_until_idle(page):
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'")


def lab_command(page, name):
    """Start one of JupyterLab's commands, and do not wait for its end."""
    page.evaluate("name => { jupyterapp.commands.execute(name) }", name)
