"""Build the docs site in _docs/ from the notebooks' stored outputs. Any warning is an error."""

import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

from tools import api
from tools.notebooks import ROOT, all_notebooks

_KATEX = "katex@0.16.22"  # must match the script in sphinxcontrib-katex, or subscripts come out full size
_PARTS = {
    "Tutorials": ["tutorials/*"],
    "The book": ["book/*"],
    "Benchmarks": ["benchmarks/*"],
    "Reference": ["reference/*", "api/*"],
    "The library": ["library/**"],
}
_SETTINGS = {
    "project": "bcd_nna",
    "html_title": "bcd_nna",
    "html_theme": "furo",
    "html_show_copyright": False,
    "html_static_path": ["_static"],
    "html_css_files": ["site.css"],
    "extensions": [
        "myst_nb",
        "sphinxcontrib.katex",
        "sphinx.ext.autodoc",
        "sphinx.ext.autosummary",
        "sphinx.ext.napoleon",
        "tools.api",
    ],
    "myst_enable_extensions": ["dollarmath"],
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",
    "nb_merge_streams": True,
    "nb_code_prompt_show": "Show the imports",
    "nb_code_prompt_hide": "Hide the imports",
    "default_role": "code",
    "autodoc_member_order": "bysource",
    "autodoc_typehints": "signature",
    "autodoc_preserve_defaults": True,
    "autosummary_generate": False,
    "napoleon_use_ivar": True,
    "maximum_signature_line_length": 90,
    "python_use_unqualified_type_names": True,
    "toc_object_entries_show_parents": "hide",
}
_STYLE = """.highlight pre { white-space: pre-wrap; }
@media (min-width: 97em) { .content { width: 62em; } .sidebar-drawer { width: calc(50% - 34em); } }
.cell_output { overflow-x: auto; } .cell_output img { background: white; } div.math { overflow: auto hidden; }
.cell_output table { font-size: 0.8em; } .cell_output .dataframe :is(td, th) { padding: 0.2em 0.6em; }"""


def _page(source: Path, target: Path) -> None:
    """Copy a notebook without its directives and hidden cells, and with its imports folded away."""
    notebook, cells = nbformat.read(source, as_version=4), []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            directives = re.findall(r"^#\s*\|\s*(.*)", cell.source, re.MULTILINE)
            cell.source = re.sub(r"^#\s*\|.*\n?", "", cell.source, flags=re.MULTILINE).strip()
            if "hide" in directives or not cell.source:
                continue
            if "echo: false" in directives:
                cell.metadata["tags"] = ["remove-input"]
            elif re.fullmatch(r"((import .*|from .*|    \w+,|\)|)\n)+", cell.source + "\n"):
                cell.metadata["tags"] = ["hide-input"]
        cells.append(cell)
    notebook.cells, notebook.metadata["language_info"] = cells, {"name": "python", "pygments_lexer": "python"}
    if source.name == "index.ipynb":
        trees = (
            "\n".join(["```{toctree}", ":hidden:", ":glob:", f":caption: {part}", *pages, "```"])
            for part, pages in _PARTS.items()
        )
        notebook.cells.append(nbformat.v4.new_markdown_cell("\n\n".join(trees)))
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


def _katex(static: Path) -> dict[str, str]:
    """Fetch KaTeX's style sheet and fonts, so that the site works offline. Return the setting that points to them."""
    if (npm := shutil.which("npm")) is None:
        print("npm was not found, so the site will load KaTeX's fonts from the web.")
        return {}
    with TemporaryDirectory() as folder:
        subprocess.run([npm, "pack", "--silent", _KATEX], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            wanted = r"package/(LICENSE|dist/katex\.min\.css|dist/fonts/[\w-]+\.woff2)"
            archive.extractall(static / "katex", [m for m in archive if re.fullmatch(wanted, m.name)], filter="data")
    return {"katex_css_path": "katex/package/dist/katex.min.css"}


def main() -> int:
    with TemporaryDirectory() as folder:
        source = Path(folder, "source")
        for path in all_notebooks():
            _page(path, source / path.relative_to(ROOT / "nbs"))
        (source / "api").mkdir()
        for name, text in api.pages().items():
            (source / "api" / name).write_text(text, encoding="utf-8")
        (source / "_static").mkdir()
        (source / "_static/site.css").write_text(_STYLE, encoding="utf-8")
        settings = _SETTINGS | _katex(source / "_static")
        (source / "conf.py").write_text("".join(f"{k} = {v!r}\n" for k, v in settings.items()), encoding="utf-8")
        build = [sys.executable, "-m", "sphinx", "-q", "-W", "-d", f"{folder}/cache", str(source), f"{folder}/site"]
        if status := subprocess.run(build, cwd=ROOT, check=False).returncode:
            return status
        shutil.rmtree(ROOT / "_docs", ignore_errors=True)
        shutil.copytree(f"{folder}/site", ROOT / "_docs")
    print(f"Open {ROOT / '_docs/index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
