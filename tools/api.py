"""The API reference: every public name, grouped by the task that it serves. Its text comes from the docstrings."""

import importlib
import re
from typing import Any

TASKS = {  # a name without a dot lies in bcd_nna itself; a name ending in ".*" is all of that public path
    "Describe a chip": """load_device write_template make_device random_device grid sycamore surface_code heavy_hex
        remove_dead Device Qubit Coupler Defect Spectrum Assumption Dropped Circuit""",
    "Predict its errors": "ErrorModel Term CustomTerm average_gate_error evaluate simulate_pulses PulseErrors",
    "Choose its frequencies": "allocate Result load_result Annealing ExactSearch PatternSearch",
    "Change a running chip": "advise Advice Move Parking Measurement ErrorCheck apply_plan Changes Change",
    "Plan for error correction": "surface_code_cycle to_stim logical_error LogicalError",
    "Design a fixed-frequency chip": """find_collisions CollisionReport Collision CollisionRule COLLISION_RULES
        design_frequencies FrequencyDesign load_design estimate_yield YieldEstimate plan_trimming TrimPlan""",
    "Learn and tune by measuring": """learn Learnt calibrate Calibration Ask simulated_measure discover_crosstalk
        Discovery fit_weights WeightFit heal drift""",
    "Show the results": "write_report plots.* widgets.* cli.*",
    "Study the method": """descend Descent Step BlockProblem order_blocks Route Block qubit_blocks custom_blocks block_error
        nearest_neighbour empirical_cost search_cost prune merge_blocks snake genetic check_convergence check_descent
        check_validity check_stationarity check_inexactness Check""",
    "Run studies": """compare Comparison run_study case_grid load_study experiments.descent.* experiments.crosstalk.*
        experiments.orders.* experiments.scaling.* experiments.method.*""",
    "Handle bad input": "InputError",
}


def entries(task: str) -> dict[str, Any]:
    """The functions and classes of one task, by their full public names."""
    found: dict[str, Any] = {}
    for listed in TASKS[task].split():
        path, _, name = f"bcd_nna.{listed}".rpartition(".")
        module = importlib.import_module(path)
        found |= {f"{path}.{item}": getattr(module, item) for item in (module.__all__ if name == "*" else [name])}
    return found


def _directive(name: str, item: Any) -> str:
    if not callable(item):
        listed = "".join(f"   - ``{value!r}``\n" for value in item)
        return f".. py:data:: {name}\n\n{listed}"
    if not isinstance(item, type):
        return f".. autofunction:: {name}\n"
    if issubclass(item, Exception):
        return f".. autoexception:: {name}\n"
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: object, tuple\n"


def _index_entry(name: str) -> str:
    """A main entry for the name as users type it, such as bn.learn. The search puts those first."""
    return f".. index:: ! {name.replace('bcd_nna', 'bn', 1)}\n\n"


def pages() -> dict[str, str]:
    """The reStructuredText of each task's page, by its file name."""
    texts = {}
    for number, task in enumerate(TASKS, 10):
        names = entries(task)
        summary = "".join(f"   ~{name}\n" for name, item in names.items() if callable(item))
        parts = [f"{task}\n{'=' * len(task)}\n", f".. autosummary::\n   :nosignatures:\n\n{summary}"]
        parts += [_index_entry(name) + _directive(name, item) for name, item in names.items()]
        texts[f"{number}.rst"] = "\n".join(parts)
    return texts


_ARRAY_LIKE = re.compile(r"~?[\w.]*Buffer \|.*?_NestedSequence\[complex \| bytes \| str\]")


def _tidy_signature(*event: Any) -> tuple[str | None, str | None]:
    """Write ArrayLike by its name, and a field's default factory so that Sphinx can still parse the signature."""
    signature, returned = event[-2:]
    return signature and _ARRAY_LIKE.sub("ArrayLike", signature).replace("<factory>", "..."), returned


def setup(app: Any) -> None:
    """Make this module a Sphinx extension."""
    app.connect("autodoc-process-signature", _tidy_signature)
