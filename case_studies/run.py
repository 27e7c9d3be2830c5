"""Runs every notebook from top to bottom. With --save, it keeps the new outputs."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# A warning starts with the kernel's scratch file, and ends with the line of code. Neither tells a reader anything.
_WARNING = re.compile(r"^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", re.MULTILINE)

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    print(path.name, flush=True)
    notebook = NotebookClient(nbformat.read(path, 4), timeout=1800, record_timing=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = _WARNING.sub(r"\1", output.text)
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
