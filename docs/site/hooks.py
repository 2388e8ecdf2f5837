"""Adapts pages that are written to be read in the repository to the site that MkDocs builds."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LISTINGS = {"examples/*.rs": "rust", "CITATION.cff": "yaml", "LICENSE-*": "text"}
# A listing would fill the list of search results by itself.
UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"


def outsiders() -> dict[Path, tuple[str, str]]:
    """For each file outside docs/ that the site shows, the place and the text of its page."""
    found = {ROOT / name: (place, (ROOT / name).read_text("utf-8")) for name, place in PAGES.items()}
    for pattern, language in LISTINGS.items():
        for path in ROOT.glob(pattern):
            title, code = path.relative_to(ROOT).as_posix(), path.read_text("utf-8")
            found[path] = f"source/{path.stem}.md", f"{UNSEARCHED}# {title}\n\n````{language}\n{code}````\n"
    return found


def on_files(files, config):
    for place, text in outsiders().values():
        files.append(File.generated(config, place, content=text))


def on_page_markdown(markdown, page, **_):
    places = {path: DOCS / place for path, (place, _) in outsiders().items()}
    here = DOCS / page.file.src_uri
    origin = next((path for path, place in places.items() if place == here), here)

    def relink(link):
        target = (origin.parent / link[1]).resolve()
        return "](" + Path(os.path.relpath(places.get(target, target), here.parent)).as_posix()

    def hide_doctest_lines(block):
        return re.sub(r"(?m)^# .*\n", "", block[0])

    if origin.suffix != ".md":
        return markdown
    markdown = re.sub(r"\]\(([\w./-]+)(?=[#)])", relink, markdown)
    return re.sub(r"(?s)```rust\n.*?```", hide_doctest_lines, markdown)
