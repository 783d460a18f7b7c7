"""Make README.md and its picture from nbs/index.ipynb."""

import base64
import re
from pathlib import Path

import nbformat

_PICTURE = "nbs/index.png"


def readme_files(root: Path) -> dict[str, bytes]:
    """The content of each generated file, by its path below `root`."""
    parts, files = ["<!-- Generated from nbs/index.ipynb by `python run.py export`. -->"], {}
    for cell in nbformat.read(root / "nbs/index.ipynb", as_version=4).cells:
        if cell.cell_type == "markdown":
            parts.append(re.sub(r"\]\(([\w/]+\.ipynb[#)])", r"](nbs/\1", cell.source))
            continue
        if not cell.source.startswith("#|"):
            parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            if picture := output.get("data", {}).get("image/png"):
                files[_PICTURE] = base64.b64decode(picture)
                parts.append(
                    f"![A simulated 105-qubit chip: its frequencies, and its error before and after]({_PICTURE})"
                )
            else:
                parts.append(f"```text\n{(output.get('text') or output.data['text/plain']).rstrip()}\n```")
    return files | {"README.md": ("\n\n".join(parts) + "\n").encode()}
