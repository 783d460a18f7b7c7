"""Export the given notebooks and run their cells, without pytest, which takes long to start.

python -m tools.trying NOTEBOOK ...
"""

import argparse
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.forking import CAN_FORK, Forks, Outcome
from tools.notebooks import ROOT, broken_claims, execute, export_only, notebooks_in, printed, skip_notices


def _in_a_kernel(path: Path) -> Outcome:
    from nbclient.exceptions import CellExecutionError

    try:
        return Outcome(True, printed(execute(path, BCD_NNA_QUICK="1").cells))
    except CellExecutionError as error:
        return Outcome(False, str(error))


def _in_a_fork(path: Path) -> Outcome:
    with (
        TemporaryDirectory() as output,
        closing(Forks(preload=False, BCD_NNA_QUICK="1", BCD_NNA_OUTPUT=output)) as forks,
    ):
        return forks.run(path)


def _passes(path: Path) -> bool:
    """Run one notebook, and say how it went."""
    began = time.monotonic()
    ran, text = _in_a_fork(path) if CAN_FORK else _in_a_kernel(path)
    if not ran:
        print(text[-5000:])
    for line in skip_notices(text) + broken_claims(text):
        print(line)
    passed = ran and not broken_claims(text)
    print(
        f"{path.relative_to(ROOT)} {'passed' if passed else 'FAILED'} in {time.monotonic() - began:.1f} s", flush=True
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("notebooks", nargs="+", type=Path, help="files or folders")
    paths = notebooks_in(parser.parse_args().notebooks)
    try:
        export_only(paths)
    except subprocess.CalledProcessError:  # nbdev has said why
        return 1
    outcomes = [_passes(path) for path in paths]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
