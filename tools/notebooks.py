"""Export the library and the README from the notebooks, and refresh the notebooks' stored outputs.

python -m tools.notebooks export
python -m tools.notebooks refresh [NOTEBOOK ...]

Jupyter's packages take seconds to import, so only the functions that need them do so.
"""

import argparse
import ast
import base64
import io
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
_NOT_RUN = re.compile(r"^#\s*\|\s*eval:\s*false", re.MULTILINE)
_EXPORTS = re.compile(r"^#\s*\|\s*default_exp", re.MULTILINE)
_COMPILING = re.compile(r"^bcd_nna: compiling.*\n", re.MULTILINE)
_FOLDED = re.compile(r"^#\s*\|\s*(code-fold:\s*true|echo:\s*false|hide$)", re.MULTILINE)
_SOLUTION = re.compile(r"<details>\s*<summary>Solution</summary>(.*?)</details>", re.DOTALL)
_FENCED_CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
_OUTPUT_ROOT = re.compile(r"/[^\s'\"<>]*/bcd_nna_output")
_WIDGET = "application/vnd.jupyter.widget-view+json"
# Jupyter draws each figure twice, to crop it, and then packs it tightly. A test needs neither.
DRAFT_FIGURES = {"bbox_inches": None, "pil_kwargs": {"compress_level": 1}}


def all_notebooks() -> list[Path]:
    return sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def notebooks_in(parts: list[Path]) -> list[Path]:
    """The notebooks that these files and folders name. The program ends at one that names none."""
    found = {part: [nb for nb in all_notebooks() if nb.is_relative_to(part.resolve())] for part in parts}
    for part, notebooks in found.items():
        if not notebooks:
            print(f"{part} is neither a notebook under nbs/ nor a folder of them", file=sys.stderr)
            sys.exit(2)
    return list(dict.fromkeys(nb for notebooks in found.values() for nb in notebooks))


@contextmanager
def _keeping_times(package: Path) -> Iterator[None]:
    """Give each module that is written again unchanged its old time, or Numba would compile it again."""
    modules = {path: (path.read_bytes(), path.stat()) for path in package.rglob("*.py")}
    yield
    for path, (content, stat) in modules.items():
        if path.exists() and path.read_bytes() == content:
            os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


def export(root: Path = ROOT) -> None:
    """Write the package from the notebooks, and delete the modules that no notebook exports."""
    script = "from nbdev.doclinks import nbdev_export; nbdev_export.__wrapped__()"
    with _keeping_times(root / "bcd_nna"):
        for path in list((root / "bcd_nna").rglob("*.py")):
            path.unlink()
        subprocess.run([sys.executable, "-c", script], cwd=root, check=True)


def export_only(paths: list[Path]) -> None:
    """Write the modules of these notebooks, and leave the others as they are."""
    exporting = [path for path in paths if _EXPORTS.search("\n".join(sources(path, "code")))]
    script = "import sys, nbdev.export\nfor path in sys.argv[1:]: nbdev.export.nb_export(path)"
    if exporting:
        with _keeping_times(ROOT / "bcd_nna"):
            subprocess.run([sys.executable, "-c", script, *exporting], cwd=ROOT, check=True)


def sources(path: Path, kind: str) -> list[str]:
    """The text of each cell of one `kind`, "code" or "markdown"."""
    return ["".join(cell["source"]) for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == kind]


def code_to_run(path: Path) -> list[str]:
    return [code for code in sources(path, "code") if not _NOT_RUN.search(code)]


def solutions(path: Path) -> list[str]:
    """The code of each solution. It stands in folded markdown, so that running a chapter gives none away."""
    texts = sources(path, "markdown")
    return ["\n".join(_FENCED_CODE.findall(fold)) for text in texts for fold in _SOLUTION.findall(text)]


def run_cells(cells: list[Any], folder: Path, *, drafts: bool = False, **variables: str) -> None:
    """Give `cells` their outputs, from a fresh kernel in `folder` with further environment `variables`.

    With `drafts`, the figures are not fit to be stored.
    """
    import nbformat
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient

    for cell in cells:
        if cell.cell_type == "code" and _NOT_RUN.search(cell.source):
            cell.metadata["tags"] = ["skip-execution"]
    notebook = nbformat.v4.new_notebook()
    notebook.cells = cells
    client = NotebookClient(notebook, timeout=3600, kernel_name="python3", store_widget_state=False)
    if drafts:
        client.extra_arguments = [f"--InlineBackend.print_figure_kwargs={DRAFT_FIGURES!r}"]
    with TemporaryDirectory() as scratch:
        if os.name == "posix":  # talk to the kernel through private files, not through open ports
            client.km = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=f"{scratch}/kernel")
        ours = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT), "BCD_NNA_OUTPUT": f"{scratch}/bcd_nna_output"}
        client.execute(cwd=str(folder), env={**os.environ, **ours, **variables}, cleanup_kc=True)


def execute(path: Path, *, drafts: bool = False, **variables: str) -> Any:
    """Run a notebook in its folder, in a fresh kernel with further environment `variables`. Return it with its outputs."""
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    run_cells(notebook.cells, path.parent, drafts=drafts, **variables)
    return notebook


def _small_png(encoded: str) -> str:
    from PIL import Image

    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    buffer = io.BytesIO()
    palette = image.quantize(256, method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    palette.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def _is_kept(output: Any) -> bool:
    """Whether to store an output. Of a widget we store only its still picture."""
    data = output.get("data", {})
    if data == {"text/plain": ""}:  # where a progress bar stood
        return False
    return output.get("name") != "stderr" and _WIDGET not in data


def _folds(source: str) -> dict[str, Any]:
    """The metadata by which JupyterLab folds what the site folds or hides."""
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
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _small_png(output.data["image/png"])
                output.data.pop("text/html", None)  # a still holds its picture twice
            if "text" in output:
                output.text = _OUTPUT_ROOT.sub("~/bcd_nna_output", _COMPILING.sub("", output.text))
            if "execution_count" in output:
                output.execution_count = None
        cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


def printed(cells: list[Any]) -> str:
    return "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))


def skip_notices(text: str) -> list[str]:
    """What a notebook that printed `text` says that it could not test."""
    return re.findall(r"^SKIPPED.*", text, re.MULTILINE)


def broken_claims(text: str) -> list[str]:
    """The sentences that a notebook which printed `text` found untrue, through `claim` of support/manual.ipynb."""
    return re.findall(r"^No longer true: .*", text, re.MULTILINE)


def checks_outside_claims(code: str) -> list[str]:
    """The assertions in `code` that would stop a reader, since they stand in no `with claim(...)`."""

    def checks(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.With) and ast.unparse(node.items[0]).startswith("claim("):
            return
        if isinstance(node, ast.Assert) or (isinstance(node, ast.Call) and "assert_" in ast.unparse(node.func)):
            yield ast.unparse(node)
        for child in ast.iter_child_nodes(node):
            yield from checks(child)

    return list(checks(ast.parse(re.sub(r"^[%!].*", "", code, flags=re.MULTILINE))))


def _refresh(path: Path, studies: str) -> bool:
    import nbformat
    from nbclient.exceptions import CellExecutionError

    print(f"running {path.relative_to(ROOT)}", flush=True)
    try:
        notebook = execute(path, BCD_NNA_STUDIES=studies)
    except CellExecutionError as error:
        print(re.sub(r"\x1b\[[0-9;]*m", "", str(error))[-3000:])
        return False
    text = printed(notebook.cells)
    for line in skip_notices(text) + broken_claims(text):
        print(line)
    if broken_claims(text):
        return False
    clean(notebook)
    nbformat.write(notebook, path)
    return True


def main() -> int:
    from tools.readme import readme_files

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["export", "refresh"])
    parser.add_argument("notebooks", nargs="*", type=Path, help="files or folders; by default all but the long studies")
    args = parser.parse_args()
    paths = notebooks_in(args.notebooks)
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
