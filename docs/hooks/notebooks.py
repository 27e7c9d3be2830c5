"""MkDocs hook: makes a page of each case study, with its saved outputs, and points the manual's links there."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel
from nbconvert import MarkdownExporter

LINK = re.compile(r"\(\.\./(case_studies/\w+)\.ipynb\)")


def on_files(files, config):
    for path in sorted((Path(config.docs_dir).parent / "case_studies").glob("*.ipynb")):
        markdown, resources = MarkdownExporter().from_filename(path, resources={"unique_key": path.stem})
        markdown = markdown.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
        made = {f"{path.stem}.md": markdown, **resources["outputs"]}
        for name, content in made.items():
            file = File.generated(config, f"case_studies/{name}", content=content, inclusion=InclusionLevel.NOT_IN_NAV)
            files.append(file)


def on_page_markdown(markdown, **_):
    return LINK.sub(r"(\1.md)", markdown)
