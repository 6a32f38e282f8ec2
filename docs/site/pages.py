"""Put the repository's pages in the site at their own paths, so that a link works in both.

A link to any other file or folder of the repository gets a page that shows it.
"""

from __future__ import annotations

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
PAGES = ("README.md", "NEWS.md", "docs/*.md", "vignettes/*.md")
FIGURES = ("docs/figures/*", "vignettes/figures/*")

_CODE_OR_LINK = re.compile(r"(?ms)^```.*?^```$|`[^`\n]*`|\]\((?P<target>[^)#:\s]+)[^)\s]*\)")
_FENCE_WITH_MORE_WORDS = re.compile(r"(?m)^(```\w+) .*$")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    own = {_uri(path): path for glob in PAGES + FIGURES for path in sorted(ROOT.glob(glob))}
    sources: set[Path] = set()

    def relink(found: re.Match[str], page: Path) -> str:
        target = (page.parent / (found["target"] or "")).resolve()
        if not found["target"] or not target.exists() or _uri(target) in own:
            return found[0]  # MkDocs reports a link that leads nowhere
        sources.add(target)
        return f"]({posixpath.relpath(_source_uri(target), _uri(page.parent))})"

    for uri, path in own.items():
        if path.suffix != ".md":
            files.append(File.generated(config, uri, abs_src_path=str(path)))
            continue
        text = _FENCE_WITH_MORE_WORDS.sub(r"\1", path.read_text("utf-8"))
        text = _CODE_OR_LINK.sub(lambda found, page=path: relink(found, page), text)
        files.append(File.generated(config, uri, content=text))
    for path in sorted(sources):
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(
            File.generated(config, _source_uri(path), content=_shown(path), inclusion=unlisted)
        )
    return files


def _uri(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def _source_uri(path: Path) -> str:
    # MkDocs leaves out whatever begins with a dot.
    return "source/" + re.sub(r"(^|/)\.", r"\1_", _uri(path)) + ".md"


def _shown(path: Path) -> str:
    """A page of a file's text, or of the names in a folder. Searches pass over it."""
    if path.is_dir():
        names = sorted(x.name for x in path.iterdir() if x.name != "__pycache__")
        language, text = "text", "\n".join(names)
    else:
        language, text = path.suffix[1:].lower() or "text", path.read_text("utf-8").rstrip()
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    head = f"---\nsearch:\n  exclude: true\n---\n\n# `{_uri(path)}`"
    return f"{head}\n\n{fence}{language}\n{text}\n{fence}\n"
