"""No wrong bias: either `apply_plan` refuses, or what the labs' own software outputs puts each qubit on its drive.

Each history is an invented chip, its files with faults in them, and three plans with the lab's own calibrations in between.
The chip's true curve is written out here, and shares no code with the package.

Faults that leave no trace in the files are not generated, since nothing could find them: a wrong slope that is the only word on
its curve, a drift that no calibration has seen, and a sweet spot that was measured before a leaking line was reset.
"""

import base64
import io
import json
import os
import subprocess
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import bcd_nna as bn
from bcd_nna.devices._moving import movable_span
from tests.labs import labs_python

N = 3
ROUNDS = int(os.environ.get("BCD_NNA_BIAS_ROUNDS", 1))  # more for a longer search
PLATFORM_PY = f"""
import pathlib
from qibolab import Platform, Qubit
def create():
    return Platform.load(pathlib.Path(__file__).parent, instruments={{}}, qubits={{q: Qubit.default(q) for q in range({N})}})
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A function that calls those of lab_software.py."""
    home = tmp_path_factory.mktemp("home")
    command, pipe = [labs_python(), "-c", "import lab_software; lab_software.serve()"], subprocess.PIPE
    environment = os.environ | {"HOME": str(home), "PYTHONPATH": str(Path(__file__).parent)}
    with subprocess.Popen(command, cwd=home, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def call(*request):
            print(json.dumps(request, default=str), file=process.stdin, flush=True)
            answer = next((line for line in process.stdout if line.startswith("answer ")), None)
            assert answer, f"the lab's software failed on {request}"
            return json.loads(answer.removeprefix("answer "))

        yield call


class Chip:
    """The truth. The flux in the qubits is `matrix @ (biases - spots)`."""

    def __init__(self, rng, leaky):
        self.tops, self.charging = np.round(rng.uniform(4.9e9, 6.2e9, N)), rng.uniform(195e6, 220e6, N)
        self.spots, self.asymmetry = rng.uniform(-0.15, 0.15, N), rng.choice([0, 0, 0.3, 0.6], N)
        slopes = rng.uniform(1.1, 2.2, N)
        self.matrix = np.diag(slopes) + leaky * rng.uniform(-0.03, 0.03, (N, N)) * (1 - np.eye(N)) * slopes

    def frequencies(self, biases):
        cosine, d = np.cos(np.pi * self.matrix @ (biases - self.spots)), self.asymmetry
        return (self.tops + self.charging) * (d**2 + (1 - d**2) * cosine**2) ** 0.25 - self.charging

    def curvature(self, q):
        return -(self.tops[q] + self.charging[q]) * (1 - self.asymmetry[q] ** 2) * (np.pi * self.matrix[q, q]) ** 2 / 4

    def top_bias(self, q, biases):
        """The sweet spot of one line while the others stand at `biases`."""
        return biases[q] - self.matrix[q] @ (biases - self.spots) / self.matrix[q, q]


def gross(rng):
    """The factor by which a fit fails."""
    return rng.uniform(1.5, 14) ** rng.choice([-1, 1])


def stale(rng):
    """How far a record in Hz has fallen behind."""
    return round(10 ** rng.uniform(6, 8.7)) * int(rng.choice([-1, 1]))


def new_platform(lab, folder, rng):
    chip = Chip(rng, leaky=rng.random() < 0.5)
    biases = chip.spots + (rng.random(N) < 0.2) * rng.uniform(-0.06, 0.06, N)  # some were parked by hand
    spots = [chip.spots[q] if biases[q] != chip.spots[q] else chip.top_bias(q, biases) for q in range(N)]
    biases = np.where(biases == chip.spots, spots, biases)
    today, matrix, records, configs = chip.frequencies(biases), chip.matrix.copy(), {}, {}
    for q in range(N):
        record = {"frequency_01": today[q], "frequency_12": today[q] - chip.charging[q], "sweetspot": spots[q]}
        record |= {"maximum_frequency": chip.tops[q], "asymmetry": chip.asymmetry[q]}
        record["flux_coefficients"] = [chip.curvature(q) / 1e9 * rng.uniform(0.8, 1.25), 0, 0]
        match rng.integers(18):
            case 0:
                matrix[q, q] *= gross(rng) * rng.choice([-1, 1])
            case 1:
                matrix[q, q], record["flux_coefficients"] = rng.choice([0, np.nan, 1, -0.223]), None
            case 2:
                record["flux_coefficients"][0] *= gross(rng) * rng.choice([-1, 1])
            case 3 | 4:
                shift = stale(rng)
                record["frequency_01"] += shift
                record["frequency_12"] += shift
            case 5:
                record["maximum_frequency"] += stale(rng)
            case 6:
                record["sweetspot"] += rng.uniform(-0.1, 0.1) ** 3 * 100
            case 7:
                record["frequency_12"] = rng.choice([None, record["frequency_12"] - rng.uniform(60e6, 500e6)])
            case 8:
                record[str(rng.choice(["sweetspot", "maximum_frequency"]))] = None
        records[q] = {"qubit": record}
        configs[f"{q}/flux"] = {"kind": "dc", "offset": biases[q]}
        configs[f"{q}/drive"] = {"kind": "iq", "frequency": today[q]}
    pulse = {"kind": "pulse", "duration": 40, "amplitude": rng.uniform(-0.3, 0.3), "envelope": {"kind": "rectangular"}}
    natives = {"single_qubit": {q: {} for q in range(N)}, "two_qubit": {"1-0": {"CZ": [["1/flux", pulse]]}}}
    np.save(encoded := io.BytesIO(), matrix)
    calibration = {"single_qubits": records, "flux_crosstalk_matrix": base64.b64encode(encoded.getvalue()).decode()}
    folder.mkdir(parents=True)
    (folder / "calibration.json").write_text(json.dumps(calibration))
    (folder / "parameters.json").write_text(json.dumps({"configs": configs, "native_gates": natives}))
    (folder / "platform.py").write_text(PLATFORM_PY)
    return chip, ["0", "1", "2"]


def new_state(lab, folder, rng):
    chip, qubits, active = Chip(rng, leaky=False), {}, list("abc")
    for q, name in enumerate("abc"):
        period, spot = 1 / chip.matrix[q, q], chip.spots[q]
        z = {"joint_offset": spot, "min_offset": spot + period / 2, "independent_offset": rng.choice([0, spot + 0.01])}
        qubit = {"f_01": chip.tops[q], "drive": chip.tops[q], "anharmonicity": chip.charging[q], "phi0_voltage": period}
        qubit |= {"freq_vs_flux_01_quad_term": chip.curvature(q), "oscillator": chip.tops[q] - rng.uniform(-2e8, 2e8)}
        match rng.integers(18):
            case 0:
                qubit["phi0_voltage"] *= gross(rng)
            case 1:
                qubit["freq_vs_flux_01_quad_term"] *= gross(rng) ** 2 * rng.choice([-1, 1])
            case 2:
                qubit["phi0_voltage"] = qubit["freq_vs_flux_01_quad_term"] = 0
            case 3 if chip.asymmetry[q] < 0.4:
                qubit["phi0_voltage"] = 0
            case 4 if not chip.asymmetry[q]:
                qubit["freq_vs_flux_01_quad_term"] = 0
            case 5 | 6:
                qubit["f_01"] += stale(rng)
            case 7:
                active.remove(name)
            case 8:  # parked by hand, and only the drive was changed
                z["joint_offset"] += rng.uniform(0.025, 0.06)
                qubit["drive"] = chip.frequencies(np.full(N, z["joint_offset"]))[q]
        z["flux_point"] = str(rng.choice(["joint", "independent"]))
        qubits[name] = qubit | {"z": z, "by_tone": bool(rng.integers(2))}
    folder.parent.mkdir()
    lab("new_state", folder, qubits, active, bool(rng.integers(2)))
    return chip, list("abc")


def lab_works(lab, folder, chip, rng):
    """Between two plans one qubit may drift and get its flux calibration, and others a Ramsey measurement."""
    if rng.random() < 0.6:
        q = int(rng.integers(N))
        chip.spots[q] += rng.uniform(-0.01, 0.01) * (not np.any(chip.matrix[np.arange(N) != q, q]))
        chip.tops[q] += round(rng.uniform(-8e6, 8e6))
        controls = list(bn.load_device(folder).controls.values())
        shaken = [
            i
            for i, c in enumerate(controls)
            if i != q and chip.matrix[i, q] and c.curve and c.bias == c.curve.sweet_spot
        ]
        for i in [q, *shaken]:
            spot = chip.top_bias(i, np.transpose(lab("output", folder))[0])
            lab("calibrate", folder, i, chip.tops[i], spot, chip.matrix[i, i])
    for q in np.flatnonzero(rng.random(N) < 0.3).tolist():
        biases, drives = np.transpose(lab("output", folder))
        if abs((hz := chip.frequencies(biases)[q]) - drives[q]) < 20e6:
            lab("calibrate", folder, q, hz + rng.normal(0, 5e3))


@pytest.mark.parametrize(("new_files", "histories"), [(new_platform, 24), (new_state, 10)])
def test_a_bias_is_right_or_refused(new_files, histories, lab, tmp_path):
    counts = Counter()
    for seed in range(histories * ROUNDS):
        rng, folder = np.random.default_rng(seed), tmp_path / str(seed) / "lab"
        chip, names = new_files(lab, folder, rng)
        for turn in range(3):
            drops = {q: rng.choice([0, 0.01, 0.1, 0.3]) * rng.random() for q in range(N) if rng.random() < 0.6}
            plan = {names[q]: round(chip.tops[q] / 1e9 - drop, 6) for q, drop in drops.items()}
            device, before = bn.load_device(folder), np.transpose(lab("output", folder))
            for name in plan:
                if rng.random() < 0.2 and (span := movable_span(device, name)):
                    plan[name] = span[0] if span[0] > span[1] - 0.35 else plan[name]  # as far as advice may go
            counts["asked"] += len(plan)
            with suppress(bn.InputError):
                done = bn.apply_plan(plan, folder, folder.with_name(f"plan{turn}"), partial=True)
                folder, counts[turn] = done.out, counts[turn] + len(done.moves_ghz)
                biases, drives = np.transpose(lab("output", folder))
                true, earlier = chip.frequencies(biases), chip.frequencies(before[0])
                for q, name in enumerate(names):
                    where = f"seed {seed}, plan {turn}, qubit {name}"
                    if name in done.moves_ghz:
                        assert abs(drives[q] - 1e9 * plan[name]) < 1 and abs(true[q] - drives[q]) < 2e6, where
                    else:
                        assert drives[q] == before[1, q] and abs(true[q] - earlier[q]) < 2e6, where
            lab_works(lab, folder, chip, rng)
    print(dict(counts))
    assert min(counts[turn] for turn in range(3)) > counts["asked"] / 15  # refusing everything would pass the rest
