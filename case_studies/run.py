"""Runs the notebooks from top to bottom."""

import argparse
import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
# A warning starts with the kernel's scratch file, and ends with the line of code. Neither tells a reader anything.
WARNING = re.compile(r"^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", re.MULTILINE)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("prefix", nargs="?", default="", help="run only those whose names start so, as in 03")
mode = parser.add_mutually_exclusive_group()
mode.add_argument("--save", action="store_true", help="keep the new outputs")
mode.add_argument("--quick", action="store_true", help="take a quarter of the draws")
options = parser.parse_args()
if not (paths := sorted(HERE.glob(f"{options.prefix}*.ipynb"))):
    parser.error(f"no notebook's name starts with {options.prefix}")

os.environ["TQDM_DISABLE"] = "1"
for path in paths:
    print(path.name, flush=True)
    notebook = nbformat.read(path, 4)
    if options.quick:
        for cell in notebook.cells:
            cell.source = cell.source.replace('"draws": 1000', '"draws": 250')
    NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": HERE}}).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", output.text)
    if options.save:
        nbformat.write(notebook, path)
