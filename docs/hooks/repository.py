"""Bring the files that the manual links to outside `docs/` into the site.

Pages link to them by their paths in the repository, which works on GitHub. Here each linked file joins the site, and
the link is turned to it: Markdown and pictures as they are, a notebook with its outputs, other text as a listing.
"""

import posixpath
import re
from pathlib import Path, PurePosixPath
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
CODE_OR_LINK = re.compile(r"^```.*?^```|`[^`\n]*`|(?<=\]\()(?P<path>[^)#:\s]+)(?=[)#])", re.MULTILINE | re.DOTALL)
AS_THEY_ARE = {".md", ".png", ".svg", ".csv", ".onnx"}


def address(path: str) -> str:
    """Where a file of the repository lies in the site."""
    if path == "README.md":
        return "index.md"
    path = path.removeprefix("docs/")
    return path if PurePosixPath(path).suffix in AS_THEY_ARE else path.removesuffix(".ipynb") + ".md"


def as_markdown(path: str) -> tuple[str, dict[str, bytes]]:
    """A file's page, and the pictures that it needs beside it."""
    file = ROOT / path
    if file.suffix == ".ipynb":
        text, resources = MarkdownExporter().from_filename(str(file), resources={"unique_key": file.stem})
        title, _, body = text.partition("\n")
        return f"{title}\n\n*To run this notebook, open `{path}`.*\n{body}", resources["outputs"]
    text = file.read_text(encoding="utf-8")
    return text if file.suffix == ".md" else f"# `{path}`\n\n````{file.suffix[1:]}\n{text}````\n", {}


def on_files(files: Files, config: MkDocsConfig, **_: Any) -> Files:
    pages = [(f"docs/{file.src_uri}", file) for file in files.documentation_pages()]

    def add(uri: str, content: str | bytes) -> File:
        file = File(uri, None, config.site_dir, config.use_directory_urls, inclusion=InclusionLevel.NOT_IN_NAV)
        file.content_bytes = content.encode() if isinstance(content, str) else content
        files.append(file)
        return file

    def bring(path: str) -> None:
        uri = address(path)
        if not uri.endswith(".md"):
            add(uri, (ROOT / path).read_bytes())
            return
        text, pictures = as_markdown(path)
        pages.append((path, add(uri, text)))
        for name, picture in pictures.items():
            add(posixpath.join(posixpath.dirname(uri), name), picture)

    def turned(link: re.Match[str], source: str) -> str:
        if not link["path"]:
            return link[0]
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link["path"]))
        if (ROOT / path).is_dir():
            path += "/README.md"  # which GitHub shows for a folder
        if not (ROOT / path).is_file():
            return link[0]  # a notebook's picture, or a broken link for MkDocs to report
        if files.get_file_from_path(address(path)) is None:
            bring(path)
        return posixpath.relpath(address(path), posixpath.dirname(address(source)) or ".")

    while pages:
        source, page = pages.pop()
        page.content_string = CODE_OR_LINK.sub(lambda link, source=source: turned(link, source), page.content_string)
    return files
