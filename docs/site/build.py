"""Builds the manual as a site in out/site. A warning, such as one about a link that leads nowhere, fails the build."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from reference import reference_page
from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
# The pages keep their places, so that the same links serve in the repository and on the site.
SOURCES = ("README.md", "CONTRIBUTING.md", "docs/*.md", "docs/pictures/*", "reports/README.md", "reports/figures/*")
WORKED = ("own-scanner", "arc", "linear-probe", "bowl", "moving", "mesoscopy", "tissue", "calibration", "viewing")
MENU = {
    "Worked examples": ("gallery", *WORKED, "learning"),
    "How it works": ("defaults", "conventions", "mathematics", "devices", "performance", "../reports/README"),
    "Reference": ("cli", "options", "api", "reference", "formats", "upgrading"),
    "Developing": ("../CONTRIBUTING", "architecture", "testing"),
}


def menu() -> str:
    trees = []
    for caption, pages in MENU.items():
        listed = "\n".join(f"docs/{page}".replace("docs/../", "") for page in pages)
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n")
    return "\n".join(trees)


def card(page: str) -> str:
    """A worked page's title, and its last picture with what that shows."""
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    title = text.splitlines()[0].removeprefix("# ")
    shows, picture = re.findall(r"!\[(.+?)\]\((pictures/.+?)\)", text)[-1]
    settings = f":link: {page}\n:link-type: doc\n:img-top: {picture}\n:img-alt: {shows}\n:class-img-top: thumbnail"
    return f":::{{grid-item-card}} {title}\n{settings}\n\n{shows}.\n:::\n"


def gallery_page() -> str:
    introduction = "Each page makes a scan to practise on, and takes it to the picture shown here."
    cards = "\n".join(card(page) for page in WORKED)
    return f"# Gallery\n\n{introduction}\n\n::::{{grid}} 1 2 2 2\n:gutter: 3\n\n{cards}\n::::\n"


def gather(folder: Path) -> None:
    for pattern in SOURCES:
        for path in ROOT.glob(pattern):
            copy = folder / path.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    home = (folder / "README.md").rename(folder / "index.md")
    home.write_text(f"{home.read_text('utf-8')}\n{menu()}", "utf-8")
    (folder / "docs/gallery.md").write_text(gallery_page(), "utf-8")
    (folder / "docs/reference.md").write_text(reference_page(), "utf-8")


def build(site: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        sources = Path(scratch, "sources")
        gather(sources)
        strictly = ["--fail-on-warning", "--nitpicky", "--fresh-env", "--quiet"]
        places = ["--conf-dir", str(HERE), "--doctree-dir", f"{scratch}/trees", str(sources), str(site)]
        return build_main([*strictly, *places])


if __name__ == "__main__":
    status = build(ROOT / "out/site")
    print("the site has faults" if status else "wrote out/site/index.html")
    sys.exit(status)
