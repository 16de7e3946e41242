import re
from pathlib import Path

import numpy as np
from PIL import Image

import p1ac_ros
from p1ac_ros.localization.settings import Settings
from p1ac_ros.support.settings import describe

ROOT = Path(__file__).resolve().parents[1]


def settings_table():
    rows = (
        f"| `{s.name}` | `{s.default}` | {s.allowed} | {s.description} |\n"
        for s in describe(Settings())
    )
    return "| Name | Default | Allowed | Meaning |\n| --- | --- | --- | --- |\n" + "".join(rows)


def test_the_settings_page_follows_from_the_code():
    table = settings_table()
    assert f"\n{table}\n" in (ROOT / "docs/settings.md").read_text(), f"paste this:\n{table}"


def test_every_array_of_a_map_is_documented(room):
    page = (ROOT / "docs/maps.md").read_text()
    with np.load(room.map_file) as archive:
        assert [name for name in archive if f"| `{name}` |" not in page] == []


def test_every_export_is_documented():
    page = (ROOT / "docs/library.md").read_text()
    assert [name for name in p1ac_ros.__all__ if f"`{name}" not in page] == []


def test_links_lead_to_files():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_readmes_animation_is_small():
    with Image.open(ROOT / "docs/demo.webp") as animation:
        assert animation.n_frames > 30
    assert (ROOT / "docs/demo.webp").stat().st_size < 2_000_000
