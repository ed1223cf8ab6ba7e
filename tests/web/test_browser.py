"""The page in headless Chromium, against a server in this process."""

import json
import shutil
import threading

import pytest

from klcli.web import answers, server

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def context():
    with server.listening(0) as listening, playwright.sync_playwright() as driver:
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE.split())
        context = browser.new_context(base_url=f"http://127.0.0.1:{listening.port}")
        context.set_default_timeout(180_000)
        yield context
        browser.close()
        listening.shutdown()


@pytest.fixture
def page(context):
    """A tab on a quick set of methods. It may raise no error, and ask no other server."""
    page, faults, requests = context.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto("/")
    page.select_option("[name=methods]", "nuclear")
    yield page
    assert not faults
    assert all(url.startswith((page.url.split("#")[0], "data:", "blob:")) for url in requests)
    page.close()


def settled(page):
    """The headline, once the page has caught up; or None if there is no result."""
    page.wait_for_selector("#output[aria-busy=false]")
    lead = page.query_selector(".lead strong")
    return lead and lead.inner_text()


def saved(page, button, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=button, exact=True).press("Enter")
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path.read_text(encoding="utf-8")


def test_from_paste_to_download_by_keyboard(page, context, text, shell, tmp_path):
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.select_option("[name=methods]", "default")
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.press("#text", "ControlOrMeta+V")
    whole = settled(page)
    page.get_by_label("Use line 4 C").press("Space")
    assert settled(page) != whole
    assert page.evaluate("document.activeElement.ariaLabel") == "Use line 4 C"
    page.select_option("[name=level]", "0.95")
    headline = settled(page)
    assert page.evaluate("document.querySelector('#answer img').naturalWidth") > 0

    page.press("#copy", "Enter")
    page.wait_for_selector("#status:has-text('clipboard')")
    command = page.evaluate("navigator.clipboard.readText()")
    assert command == "klmodels combine pasted.txt --exclude C --level 0.95"
    assert saved(page, "Save pasted.txt", tmp_path) == text
    assert headline in " ".join(shell(command).split())
    document = json.loads(saved(page, "JSON", tmp_path))
    assert document == json.loads(shell(command + " --format json")) | {"command": command}
    weighted = next(r for r in document["results"] if r["method"] == "weighted/internal")
    weights = [0.2**-2, 0.3**-2, 0.4**-2]
    mean = sum(w * x for w, x in zip(weights, [10.1, 10.4, 11.3], strict=True)) / sum(weights)
    assert weighted["estimate"] == pytest.approx(mean, rel=1e-12)
    report = saved(page, "Report", tmp_path)
    assert headline in report and command in report


def test_labels_stay_text_and_a_narrow_window_does_not_scroll_sideways(page, text):
    label = "<img src=x id=made onerror=alert(1)>" + "long" * 30
    page.set_viewport_size({"width": 360, "height": 700})
    page.fill("#text", text.replace("C\t12.0", f"{label}\t99.0").replace("lab", "<i id=made>"))
    assert settled(page)
    assert label in page.text_content("#grid") and label[:20] in page.text_content("#answer")
    assert page.query_selector("#made") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_errors_leave_the_table_in_place(page, text):
    broken = text.replace("0.3", "")
    page.fill("#text", broken)
    assert settled(page) is None and "line 3 (B)" in page.inner_text("#refusal")
    page.check("#advised [name=skip_missing]")
    assert settled(page)

    transfer = page.evaluate_handle(
        """() => { const transfer = new DataTransfer();
                   transfer.items.add(new File(["%PDF-1.4"], "paper.pdf")); return transfer; }"""
    )
    page.dispatch_event("body", "drop", {"dataTransfer": transfer})
    assert settled(page) is None and "a PDF document" in page.inner_text("#refusal")
    assert page.input_value("#text") == broken

    page.set_input_files(
        "#file", {"name": "a.tsv", "mimeType": "text/plain", "buffer": text.encode()}
    )
    assert settled(page) and "combine a.tsv" in page.inner_text("#command")
    page.get_by_label("Role of error").select_option("minus")
    assert settled(page) is None and page.locator("#grid [type=checkbox]").count() == 4
    page.click("#undo")
    assert settled(page)


def test_a_late_answer_does_not_replace_a_newer_one(page, text, monkeypatch):
    arrived, go_on, finished = (threading.Event() for _ in range(3))
    usual = answers.result

    def late_at_90(loaded, progress):
        if loaded.order.choices.settings.level != 0.9:
            return usual(loaded, progress)
        answer = usual(loaded)
        arrived.set()
        go_on.wait(180)
        finished.set()
        return answer

    monkeypatch.setattr(answers, "result", late_at_90)
    page.fill("#text", text)
    page.select_option("[name=level]", "0.9")
    assert arrived.wait(180)
    page.select_option("[name=level]", "0.99")
    newer = settled(page)
    go_on.set()
    assert finished.wait(180)
    page.wait_for_timeout(300)
    assert "99%" in newer and settled(page) == newer


def test_the_audit_shows_progress_and_cancels_while_another_tab_works(
    page, context, text, monkeypatch
):
    ended = threading.Event()

    def endless(loaded, progress):
        try:
            while not ended.wait(0.01):
                progress("simulating", 1, 4)
        finally:
            ended.set()

    monkeypatch.setattr(answers, "audit", endless)
    page.fill("#text", text)
    first = settled(page)
    page.click("#start")
    page.wait_for_selector("progress[value='0.25']")

    with context.new_page() as other:
        other.goto("/")
        other.select_option("[name=methods]", "nuclear")
        other.fill("#text", text.replace("\t1", "\t2"))
        assert settled(other).startswith("2")
    assert settled(page) == first and not ended.is_set()

    page.get_by_role("button", name="Cancel").click()
    assert ended.wait(60) and "cancelled" in page.inner_text("#audit-status")


def test_columns_beyond_the_edge_are_named_and_the_background_is_folded(page, text):
    page.set_viewport_size({"width": 1400, "height": 800})
    page.fill("#text", text)
    assert settled(page) and page.is_hidden("#beyond")
    priors = page.get_by_text("priors: mu")
    assert priors.is_hidden()
    page.get_by_text("Legend and priors").click()
    assert priors.is_visible()

    header, *rows = text.splitlines()
    wide = [f"{header}\tremark\tsource\tgroup", *(f"{row}\tnone\tbook\tg" for row in rows)]
    page.fill("#text", "\n".join(wide))
    assert settled(page) and page.inner_text("#beyond").endswith("source, group →")
    page.click("#beyond")
    page.wait_for_selector("#beyond", state="hidden")
