"""MkDocs hook: runs each page's Python examples, and shows their output, pictures and reports under them.

An example that fails stops the build. So does one that warns, unless a comment in it says "warns".
"""

import contextlib
import io
import os
import re
import tempfile
import textwrap
import warnings
from pathlib import Path

os.environ["TQDM_DISABLE"] = "1"

import matplotlib as mpl
import matplotlib.pyplot as plt
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
SAYS_THAT_IT_WARNS = re.compile(r"#.*\bwarns\b")


class Page:
    """Its examples share their variables and a folder. ``made`` holds the files that they add to the site."""

    def __init__(self, name):
        self.name = name
        self.variables = {}
        self.made = {}

    def with_results(self, markdown):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            return EXAMPLE.sub(lambda example: "\n".join([example[0], *self._results(example[1])]), markdown)

    def _results(self, code):
        output = self._run(code)
        if output:
            yield f"```{{.text .output}}\n{output}\n```\n"
        for number in plt.get_fignums():
            picture = io.BytesIO()
            plt.figure(number).savefig(picture, format="png", dpi=110, bbox_inches="tight")
            yield f"![The plot that this example draws]({self._add(picture.getvalue(), 'png')})\n"
        plt.close("all")
        for report in Path().glob("*.html"):
            yield f"[Open this report.]({self._add(report.read_bytes(), 'html')})\n"
            report.unlink()

    def _run(self, code):
        output = io.StringIO()
        with warnings.catch_warnings(record=True, action="always") as caught, contextlib.redirect_stdout(output):
            warnings.filterwarnings("ignore", "DataTree.ds", FutureWarning)  # Raised inside ArviZ, by xarray.
            exec(compile(code, f"{self.name}.md", "exec"), self.variables)
        said = list(dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught))
        if bool(said) != bool(SAYS_THAT_IT_WARNS.search(code)):
            raise PluginError(f"In {self.name}.md, the warnings were {said}, for:\n{code}")
        return "\n".join([*(textwrap.fill(warning, 110) for warning in said), output.getvalue()]).rstrip()

    def _add(self, content, extension):
        path = f"results/{self.name}-{len(self.made) + 1}.{extension}"
        self.made[path] = content
        return path


def on_files(files, config):
    mpl.use("Agg")
    for file in files.documentation_pages():
        if file.generated_by is None:
            page = Page(file.name)
            file.content_string = page.with_results(file.content_string)
            for path, content in page.made.items():
                files.append(File.generated(config, path, content=content))
