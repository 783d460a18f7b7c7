"""Export the library and the README from the notebooks, and refresh the notebooks' stored outputs.

python -m tools.notebooks export
python -m tools.notebooks refresh [NOTEBOOK ...]
"""

import argparse
import base64
import io
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

from tools.readme import readme_files

ROOT = Path(__file__).resolve().parent.parent
_NOT_RUN = re.compile(r"^#\s*\|\s*eval:\s*false", re.MULTILINE)
_COMPILING = re.compile(r"^bcd_nna: compiling.*\n", re.MULTILINE)
_FOLDED = re.compile(r"^#\s*\|\s*(code-fold:\s*true|echo:\s*false|hide$)", re.MULTILINE)
_WIDGET = "application/vnd.jupyter.widget-view+json"


def all_notebooks() -> list[Path]:
    return sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def export(root: Path = ROOT) -> None:
    """Write the package from the notebooks, and delete the modules that no notebook exports."""
    modules = {path: (path.read_bytes(), path.stat()) for path in (root / "bcd_nna").rglob("*.py")}
    for path in modules:
        path.unlink()
    script = "from nbdev.doclinks import nbdev_export; nbdev_export.__wrapped__()"
    subprocess.run([sys.executable, "-c", script], cwd=root, check=True)
    for path, (content, stat) in modules.items():
        if path.exists() and path.read_bytes() == content:  # numba recompiles a file whose time has changed
            os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def code_to_run(path: Path) -> list[str]:
    cells = nbformat.read(path, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type == "code" and not _NOT_RUN.search(cell.source)]


def execute(path: Path, **variables: str) -> Any:
    """Run a notebook in its folder, in a fresh kernel with further environment `variables`. Return it with its outputs."""
    notebook = nbformat.read(path, as_version=4)
    skipped = [cell for cell in notebook.cells if cell.cell_type == "code" and _NOT_RUN.search(cell.source)]
    for cell in skipped:
        cell.metadata["tags"] = ["skip-execution"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT), **variables}
    client = NotebookClient(notebook, timeout=3600, kernel_name="python3", store_widget_state=False)
    with TemporaryDirectory() as sockets:
        if os.name == "posix":  # talk to the kernel through private files, not through open ports
            client.km = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=f"{sockets}/kernel")
        client.execute(cwd=str(path.parent), env=environment, cleanup_kc=True)
    return notebook


def _small_png(encoded: str) -> str:
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    buffer = io.BytesIO()
    palette = image.quantize(256, method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    palette.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def _is_kept(output: Any) -> bool:
    """Whether to store an output. Of a widget we store only its still picture, if it has one."""
    data = output.get("data", {})
    return output.get("name") != "stderr" and (_WIDGET not in data or "image/png" in data or "text/html" in data)


def _folds(source: str) -> dict[str, Any]:
    """The metadata by which JupyterLab folds what the site folds or hides."""
    if '#| code-summary: "Solution' in source:
        return {"collapsed": True, "jupyter": {"outputs_hidden": True, "source_hidden": True}}
    return {"jupyter": {"source_hidden": True}} if _FOLDED.search(source) else {}


def clean(notebook: Any) -> None:
    """Drop what differs from run to run: counters, timestamps, progress bars, notices and widget state."""
    notebook.metadata = {"kernelspec": {"display_name": "python3", "language": "python", "name": "python3"}}
    for cell in notebook.cells:
        cell.metadata = _folds(cell.source)
        if cell.cell_type != "code":
            continue
        cell.execution_count = None
        cell.outputs = [output for output in cell.outputs if _is_kept(output)]
        for output in cell.outputs:
            output.get("data", {}).pop(_WIDGET, None)
            if "text" in output:
                output.text = _COMPILING.sub("", output.text)
            if "execution_count" in output:
                output.execution_count = None
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _small_png(output.data["image/png"])
        cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


def skip_notices(notebook: Any) -> list[str]:
    """What a notebook that has run says that it could not test."""
    texts = (output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    return re.findall(r"^SKIPPED.*", "".join(texts), re.MULTILINE)


def _refresh(path: Path, studies: str) -> bool:
    print(f"running {path.relative_to(ROOT)}", flush=True)
    try:
        notebook = execute(path, BCD_NNA_STUDIES=studies)
    except CellExecutionError as error:
        print(re.sub(r"\x1b\[[0-9;]*m", "", str(error))[-3000:])
        return False
    for notice in skip_notices(notebook):
        print(notice)
    clean(notebook)
    nbformat.write(notebook, path)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["export", "refresh"])
    parser.add_argument("notebooks", nargs="*", type=Path, help="files or folders; by default all but the long studies")
    args = parser.parse_args()
    chosen = [path.resolve() for path in args.notebooks]
    if unknown := [path for path in chosen if not any(nb.is_relative_to(path) for nb in all_notebooks())]:
        parser.error(f"{unknown[0]} is neither a notebook under nbs/ nor a folder of them")
    paths = list(dict.fromkeys(nb for path in chosen for nb in all_notebooks() if nb.is_relative_to(path)))
    paths = paths or [nb for nb in all_notebooks() if nb.parent.name not in ("experiments", "benchmarks")]
    ruff = [sys.executable, "-m", "ruff"]
    subprocess.run([*ruff, "check", "-q", "--select", "I", "--fix", *map(str, paths)], check=False)
    subprocess.run([*ruff, "format", "-q", *map(str, paths)], check=True)
    export()
    with TemporaryDirectory() as studies:
        outcomes = [_refresh(path, studies) for path in paths if args.action == "refresh"]
    for name, content in readme_files(ROOT).items():
        (ROOT / name).write_bytes(content)
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
