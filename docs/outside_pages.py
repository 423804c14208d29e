"""A hook for MkDocs that brings files from outside docs/ into the site, so that one link serves it and a clone."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
# By its name in the site, where each lies in the repository.
OUTSIDE = {
    "index.md": "README.md",
    "validation-cases.md": "tests/validation/README.md",
    "CITATION.cff": "CITATION.cff",
}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files, config):
    for name, path in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE.get(name, f"docs/{name}"))
    names = {path: name for name, path in OUTSIDE.items()}

    def in_site(link):
        path = posixpath.normpath(posixpath.join(folder, link[0]))
        return names.get(path, posixpath.relpath(path, "docs"))

    return RELATIVE_LINK.sub(in_site, markdown)
