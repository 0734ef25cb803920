"""The pages in Chromium, at desktop and phone widths. Run by `make test-browser`.

Screenshots go to build/screenshots.
"""

import asyncio
import json
import shutil

import pytest

from inspnest_daemon.demo import frames_tables
from tests.cases import ROOT
from tests.example import QUICK, TRIGGERS
from tests.service import PATIENCE_S, extended, inspnest, running

pytestmark = pytest.mark.browser

SIGNAL, GLITCH, NOISE = TRIGGERS
HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"
FOUR = SIGNAL | {"id": HOSTILE}, GLITCH, NOISE, NOISE | {"id": "x" * 200, "gps_time": 1e9}
SETTINGS = f"{QUICK}[ray]\nworkers = 2\n"


@pytest.fixture
async def page():
    """Whatever is not local is stopped, and fails the test, as does any dialog or script error."""
    from playwright.async_api import async_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "install the system's Chromium"
    faults = []

    async def route(routed):
        if routed.request.url.startswith(("http://127.0.0.1:", "file:")):
            await routed.continue_()
        else:
            faults.append(routed.request.url)
            await routed.abort()

    async with async_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = await playwright.chromium.launch(executable_path=chromium, args=[offline])
        tab = await browser.new_page()
        tab.set_default_timeout(1000 * PATIENCE_S)
        await tab.route("**", route)
        tab.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("console", lambda note: "Security Policy" in note.text and faults.append(note.text))
        yield tab
        await browser.close()
    assert not faults


async def look(page, name):
    for width in (1200, 390):
        await page.set_viewport_size({"width": width, "height": 800})
        await page.screenshot(path=ROOT / f"build/screenshots/{name}-{width}.png", full_page=True)
        assert await page.evaluate("document.documentElement.scrollWidth") <= width
        assert await page.evaluate("[...document.images].every(image => image.naturalWidth)")


async def shown(page):
    return await page.locator("#rows tr:visible td:first-child").all_inner_texts()


async def check_filters(page):
    await page.select_option("#verdict", "veto")
    assert sorted(await shown(page)) == ["glitch", "noise"]
    await page.fill("#words", "INCOH")
    assert await shown(page) == ["glitch"]
    await page.select_option("#verdict", "")
    await page.fill("#words", "")


async def test_the_live_page_follows_the_service_and_links_to_its_reports(example, page):
    async with running(extended(example, frames_tables("V1") + SETTINGS)) as service:
        await service.ready()
        await page.goto((await service.status())["health_url"])
        for trigger in FOUR:
            await service.send(trigger)
        await page.get_by_text("4 of 4 shown").wait_for()
        state = await page.inner_text("#state")
        assert all(words in state for words in ("! Needs attention", "✕ no frames yet")), state
        await look(page, "live")
        await check_filters(page)

        link = await page.get_by_role("link", name=HOSTILE).get_attribute("href")
        async with asyncio.timeout(PATIENCE_S):
            while not (example.parent / "inspnest-data" / link).exists():
                await asyncio.sleep(0.1)
        await page.get_by_role("link", name=HOSTILE).click()
        assert await page.inner_text("h1") == f"✓ Coherent {HOSTILE}"
        await look(page, "coherent")

        await page.go_back()
        await asyncio.to_thread(service.stop)
        await page.get_by_text("No contact").wait_for()
        await look(page, "lost")


async def test_a_replay_has_an_index_and_a_report_for_every_verdict(example, page):
    archive, out = example.parent / "archive.jsonl", example.parent / "out"
    archive.write_text("\n".join(map(json.dumps, FOUR)))
    inspnest("replay", archive, "--config", extended(example, SETTINGS), "--out", out, "--slides", 3)
    await page.goto((out / "index.html").as_uri())
    assert await shown(page) == [trigger["id"] for trigger in FOUR]
    await look(page, "replay")
    await check_filters(page)
    for name, opening in (
        ("glitch", "Vetoed as a glitch"),
        ("noise", "Vetoed as noise"),
        ("xxx", "Not vetoed"),
    ):
        await page.get_by_role("link", name=name).click()
        assert (await page.inner_text(".why")).startswith(opening)
        await look(page, name.replace("xxx", "failed"))
        await page.go_back()
