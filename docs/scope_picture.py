"""Take the README's picture of the live scope, from a run of the piezo graph on its emulated probe."""

import io
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from viewer import launch_chromium, scope_process

with sync_playwright() as playwright, scope_process("piezo", "--speed", 2) as run:
    page = launch_chromium(playwright).new_page(viewport={"width": 1400, "height": 940})
    page.goto(run.address)
    page.get_by_text("0:25", exact=True).wait_for()
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
picture.save(Path(__file__).with_name("scope.png"), optimize=True)
