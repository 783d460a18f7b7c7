"""Drive the report and every widget in a real browser, and compare what they show with what the library computes."""

import math
from contextlib import contextmanager

import nbformat
import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import expect

import bcd_nna as bn
from bcd_nna.support._compiling import COMPILE_NOTICE
from bcd_nna.support._words import error_text
from tests.browsing import browser_page, jupyterlab, lab_command, needs_browser, wait_until_idle
from tools.notebooks import ROOT

pytestmark = needs_browser

# Three cells to stand before the tour.
COMPILING = """import numba
from bcd_nna.simulator._flux import flux_at
usual_cache, numba.config.CACHE_DIR = numba.config.CACHE_DIR, "the empty cache of a fresh install"
numba.njit(flux_at.py_func)(5.0, 6.0, -0.2, 0.2)
numba.config.CACHE_DIR = usual_cache"""
WAITING = """import os, time, bcd_nna as bn
def waits_until_its_bar_is_seen(problem):
    time.sleep(0 if os.path.exists("seen") else 0.3)
    return problem.x + 0 * problem.epoch
bn.allocate(bn.random_device(bn.grid(2, 2)), solver=waits_until_its_bar_is_seen, epochs=1000);"""
STYLING = """import matplotlib.pyplot as plt
plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True, "savefig.bbox": "tight"}])"""


@contextmanager
def running_tour(folder):
    tour = nbformat.read(ROOT / "nbs/tutorials/5_widgets.ipynb", as_version=4)
    tour.cells[:0] = map(nbformat.v4.new_code_cell, [COMPILING, WAITING, STYLING])
    nbformat.write(tour, folder / "tour.ipynb")
    with jupyterlab(folder / "tour.ipynb") as address, browser_page(7500) as page:
        page.goto(address)
        wait_until_idle(page)
        lab_command(page, "notebook:run-all-cells")
        expect(page.locator(".jp-OutputArea-output", has_text="BCD:")).to_be_visible()
        (folder / "seen").touch()
        expect(page.locator(".bcd-comparison .bcd-status")).to_contain_text("95% confidence")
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


def shape(box, p):
    """The disc or the bar of parameter `p`."""
    return box.locator(f".bcd-gate[data-p='{p}'] > i")


def colour(locator):
    return locator.evaluate("element => getComputedStyle(element).backgroundColor")


def check_card(box, result, p):
    """Point at a gate. Its card alone must open, within the window, and give that row of the frequency table."""
    shape(box, p).hover()
    row, card = result.table()[p], box.locator(".bcd-card:visible")
    expect(card).to_have_count(1)
    expect(card).to_be_in_viewport(ratio=0.99)
    expect(card).to_contain_text(f"simulated error {error_text(row['simulated_error'])}")
    for side in "ab" if row["gate"] == "cz" else "a":
        expect(card).to_contain_text(f"{row[f'qubit_{side}']} at {row[f'qubit_{side}_ghz']:.4f} GHz")


def test_report_answers_to_the_pointer_offline_and_without_scripts(tmp_path):
    names = ["<b>Q0</b>", 'a "b"', "Q2", "Q3", "Q4", "Q5"]
    result = bn.allocate(bn.random_device(nx.relabel_nodes(bn.grid(2, 3), dict(enumerate(names)))), effort=0.05)
    bn.write_report(result, tmp_path / "report.html")
    with browser_page(1000, offline=True, java_script_enabled=False) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert [shape(page, p).inner_text() for p in range(1, 6)] == names[1:]
        expect(page.locator(".bcd-card:visible")).to_have_count(0)
        for p in range(len(result.parameters)):
            check_card(page, result, p)

        page.get_by_label("colour by frequency").check()
        expect(page.locator(".bcd-scale:visible")).to_contain_text("frequency (GHz)")
        page.keyboard.press("Tab")
        expect(page.locator(".bcd-card:visible")).to_contain_text("idle <b>Q0</b>")
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def long_advice(folder):
    """Advice with alarms, more than five steps and many requests."""
    rng = np.random.default_rng(0)
    names = {q: f"a_long_name_of_qubit_{q}" for q in range(24)}
    tops = [top + 0.004 * (q % 2) for q, top in enumerate(np.repeat(5 + 0.4 * (np.arange(12) % 3), 2))]
    qubits = {
        names[q]: {"f_max_ghz": f, "idle_ghz": f, "t1_us": 40, "anharmonicity_ghz": -0.2} for q, f in enumerate(tops)
    }
    device = bn.make_device(qubits, {(names[q], names[q + 1]): {"stray_mhz": 1} for q in range(23)})
    sweep = 5 - 0.002 * np.arange(150)
    rows = ["date,qubit,frequency (GHz),T1 (us)"]
    for day, defect in ((1, 4.9), (5, 5.0)):
        lifetimes = rng.lognormal(0, 0.1, 150) / (0.025 + 0.5 / (1 + ((sweep - defect) / 0.003) ** 2))
        rows += [f"2026-03-0{day},{names[0]},{f:.3f},{t1:.2f}" for f, t1 in zip(sweep, lifetimes)]
    (folder / "log.csv").write_text("\n".join(rows))
    return bn.advise(bn.load_device(device, folder / "log.csv"))


def test_the_report_of_advice_reads_on_a_phone_and_prints_whole(tmp_path):
    advice = long_advice(tmp_path)
    bn.write_report(advice, tmp_path / "report.html")
    texts = [one.text for one in advice.alarms + advice.measure_next] + [move.reason for move in advice.moves]
    texts += [f"{move.to_ghz:.4f} GHz" for move in advice.moves + advice.if_confirmed]
    assert len(advice.moves) > 5 and len(advice.measure_next) > 5
    with browser_page(800, width=390, is_mobile=True) as page:
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [390, 390]
        assert page.evaluate("[...document.querySelectorAll('li, p')].every(e => e.scrollWidth <= e.clientWidth + 1)")
        expect(page.locator("h2").first).to_have_text("Alarms")
        expect(page.get_by_text("The newest measurement is of 2026-03-05.")).to_be_visible()
        expect(page.get_by_text('advice.save("plan.csv")')).to_be_visible()
        expect(page.get_by_alt_text(f"The T1 of {advice.alarms[0].label} over time")).to_be_visible()
    with browser_page(1000, width=700) as page:  # the width of A4, within its margins
        page.goto((tmp_path / "report.html").as_uri())
        page.emulate_media(media="print")
        printed = page.locator("body").inner_text()  # which leaves out what is folded
        assert [text for text in texts if text not in printed] == []
        assert page.evaluate("document.documentElement.scrollWidth") == 700
        page.pdf(path=tmp_path / "report.pdf")


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(widget, shares):
    """Drag the slider through `shares` of its track. At each, the widget must follow before the button is let go."""
    mouse, control = widget.page.mouse, widget.control("MHz")
    track, chart = control.locator(".noUi-base").bounding_box(), widget.box.locator("img").bounding_box()
    assert 0 <= track["y"] - chart["y"] - chart["height"] < 40
    mouse.move(*middle(control.locator(".noUi-handle")))
    mouse.down()
    for share in shares:
        x = track["x"] + share * track["width"]
        mouse.move(x, track["y"], steps=8)
        mhz = int(control.locator(".widget-readout").inner_text())
        widget.shows(f"at {mhz / 1e3:.4f} GHz")
        assert middle(widget.box.locator(".bcd-cursor"))[0] == pytest.approx(x, abs=4)
    mouse.up()


def drive_chip(widget):
    model = bn.ErrorModel(bn.random_device(bn.grid(3, 3)))
    plan = bn.allocate(model, effort=0.05)
    for p in (0, 8, 12):
        check_card(widget.box, plan, p)
    for p in (20, 7, 9, 2, 15, 0):  # gates with very different windows: looking at one must move nothing
        shape(widget.box, p).click()
        widget.shows(f"at {plan.frequencies[p]:.4f} GHz\nsimulated circuit error {plan.error:.5f}\n")
    shape(widget.box, 5).locator("..").press("Enter")
    widget.shows(f"idle 5 at {plan.frequencies[5]:.4f} GHz")
    for p, name in [(12, "CZ {}–{}".format(*model.parameters[12])), (4, "idle 4")]:
        chart = widget.picture()
        shape(widget.box, p).click()
        widget.shows(f"{name} at {plan.frequencies[p]:.4f} GHz")
        assert widget.picture() != chart

    assert shape(widget.box, 4).evaluate("element => getComputedStyle(element).outlineStyle") == "dashed"
    assert abs(middle(widget.box.locator(".bcd-map"))[1] - middle(widget.box.locator("img"))[1]) < 100
    drag(widget, [0.1, 0.9, 0.3])
    widget.shows("after 1 move")
    with widget.page.expect_download() as download:
        widget.box.get_by_text("Download the frequency table").click()
    f = bn.load_result(download.value.path()).frequencies
    assert np.flatnonzero(f != plan.frequencies).tolist() == [4]
    assert f[4] == pytest.approx(model.bounds[4] @ [0.7, 0.3], abs=0.01)
    widget.shows(f"{plan.error:.5f} -> {model.error(f):.5f}")
    check_card(widget.box, bn.evaluate(model, f), 4)

    by_error = colour(shape(widget.box, 4))
    widget.box.get_by_label("colour by frequency").check()
    assert colour(shape(widget.box, 4)) != by_error
    widget.press("Undo all moves")
    widget.shows(f"simulated circuit error {plan.error:.5f}\nworst")
    check_card(widget.box, plan, 4)


def check_notice_and_bar(page):
    """JupyterLab paints standard error red. The notice must be plain printed text, and a finished bar must be gone."""
    notice = page.locator(".jp-OutputArea-output", has_text=COMPILE_NOTICE)
    expect(notice).to_have_attribute("data-mime-type", "application/vnd.jupyter.stdout")
    assert colour(notice) == "rgba(0, 0, 0, 0)"
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    expect(page.locator(".jp-OutputArea-output", has_text="BCD:")).to_have_count(0)


def drive_allocation(widget, folder):
    widget.choose("solver", "pattern")
    widget.choose("order", "bfs")
    widget.nudge("noise")
    widget.nudge("seed")
    widget.press("Run")
    expected = bn.allocate(bn.random_device(bn.grid(3, 3), 1), solver="pattern", order="bfs", noise=0.05, seed=1)
    widget.shows(f"-> {error_text(expected.gate_error)}")
    with widget.page.expect_download() as download:
        widget.box.get_by_text("Download the frequency table").click()
    assert bn.load_result(download.value.path()).table() == expected.table()

    (folder / "bad.csv").write_text("qubit,T1 (us)\n<b>Q1</b>,4\n<b>Q1</b>,5\n")
    bn.write_template(folder / "good.xlsx")
    old_picture = widget.picture()
    for name, text in [("bad.csv", "bad.csv, line 3: t1_us of '<b>Q1</b>'"), ("good.xlsx", "Read example chip")]:
        with widget.page.expect_file_chooser() as chooser:
            widget.box.locator(".widget-upload").click()
        chooser.value.set_files(folder / name)
        widget.shows(text)
        expect(widget.box.get_by_text("Download the frequency table")).to_have_count(0)
        assert widget.picture() != old_picture
    widget.choose("solver", "anneal")
    widget.press("Run")
    widget.shows("the anneal solver reads the model itself")
    widget.type("noise", 0)
    widget.press("Run")
    expected = bn.allocate(bn.load_device(folder / "good.xlsx"), order="bfs", seed=1)
    widget.shows(f"-> {error_text(expected.gate_error)}")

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
    drag(widget, [0.5])
    widget.type("MHz", 5955)
    widget.shows(f"at 5.9550 GHz: simulated circuit error {model.error(np.where(np.arange(21) == 7, 5.955, plan)):.5f}")


def drive_ordering(widget):
    device = bn.random_device(bn.grid(14, 14))
    widget.nudge("step")
    widget.shows(f"after 67 blocks: nna {sum(map(bn.empirical_cost, bn.order_blocks(device).blocks[:67])):,}")
    widget.choose("cost", "search")
    widget.type("step", 194)
    widget.shows("search cost after 194 blocks")
    widget.box.locator(".widget-play button").first.click()
    widget.shows(f"after 196 blocks: nna {bn.order_blocks(device, cost='search').cost:,}")


def drive_noise(widget):
    widget.nudge("noise")
    widget.nudge("nonlocal")
    truth = bn.ErrorModel(bn.random_device(bn.grid(3, 3), nonlocal_strength=1.25))
    errors = [bn.allocate(truth, noise=0.05, hypothesis=believed).error for believed in (truth, truth.without("far"))]
    widget.shows("aware {:.5f}, unaware {:.5f}".format(*errors))


def drive_complexity(widget):
    widget.nudge("N")
    widget.type("k", 10)
    widget.nudge("t")
    blocks = bn.order_blocks(bn.random_device(bn.grid(11, 11)), cost="search").blocks
    widget.shows(f"on 121 qubits: nna 10^{math.log10(sum(bn.search_cost(block, 10, 3) for block in blocks)):.2f}")


def drive_comparison(widget):
    widget.choose("second", "pattern search, random order")
    widget.nudge("budget")
    methods = {order: {"solver": "pattern", "order": order} for order in ("nna", "random")}
    found = bn.compare(methods, [bn.random_device(bn.grid(3, 3), seed) for seed in range(6)], budget=3000)
    widget.shows(f"{found.ratio('nna', 'random')} with 95% confidence, so undecided")


def check_reopened_without_its_kernel(page):
    """Save, shut the kernel down, and open the notebook again. Each widget's still must stand in for it."""
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    page.reload()
    wait_until_idle(page)
    expect(page.get_by_text("model not found")).to_have_count(7)
    expect(page.get_by_text("model not found").locator("visible=true")).to_have_count(0)
    expect(page.locator(".bcd-still img:visible")).to_have_count(7)


def test_widgets_show_the_right_values(tmp_path):
    with running_tour(tmp_path) as page:
        check_notice_and_bar(page)
        expect(page.locator(".bcd-still:visible")).to_have_count(0)
        drive_chip(Widget(page, "chip"))
        drive_allocation(Widget(page, "allocation"), tmp_path)
        for drive in (drive_landscape, drive_ordering, drive_noise, drive_complexity, drive_comparison):
            widget = Widget(page, drive.__name__.removeprefix("drive_"))
            before = widget.picture()
            drive(widget)
            assert widget.picture() != before
        check_reopened_without_its_kernel(page)
