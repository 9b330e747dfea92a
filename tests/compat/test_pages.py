import json

import pytest
from playwright.sync_api import expect

import distill

pytestmark = pytest.mark.compat
NAME = "<img src=x onerror=alert(1)></script><b>$data</b>"
RESULTS = f"look,people,successes\n{NAME},4000,420\nblue,4000,395\ngreen,4000,350\n"
DROP = """(text) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "results.csv"));
  document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@pytest.mark.parametrize("width", [1100, 360])
def test_from_a_dropped_file_to_copied_weights(page, serving, write, width):
    page.set_viewport_size({"width": width, "height": 800})
    with serving() as server:
        page.goto(server.url)
        page.evaluate(DROP, RESULTS)
        expect(page.locator("[name=successes]")).to_have_value("successes")
        page.select_option("#shape", "count successes")
        page.select_option("[name=arm]", "look")
        page.select_option("[name=count]", "people")
        page.fill("[name=batch_size]", "5000")
        page.fill("[name=batches_left]", "2")
        page.fill("[name=min_share]", "40")
        page.click("#advise")
        expect(page.locator("#error")).to_contain_text("impossible")
        page.fill("[name=min_share]", "5")
        page.click("#advise")
        expect(page.locator("#chart .name")).to_have_text([NAME, "blue", "green"])
        page.select_option("#system", "flagd")
        page.click("#copy")
        expect(page.locator("#copy")).to_have_text("Copied")
    advice = distill.advise(
        write(RESULTS), arm="look", count="people", batch_size=5000, batches_left=2, min_share=0.05
    )
    assert json.loads(page.evaluate("navigator.clipboard.readText()")) == advice.weights("flagd")
    assert page.locator("img, b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.fill("[name=batch_size]", "6000")
    expect(page.locator("#advice")).to_be_hidden()


def test_the_page_asks_for_the_token_and_an_exports_epoch(page, serving, export, write):
    with serving("--policy", export, DISTILL_TOKEN="secret") as server:
        page.goto(server.url)
        page.fill("#token", "secret")
        page.press("#token", "Tab")
        page.set_input_files("#files", write("arm,value\nred,1\nblue,0\n"))
        page.fill("[name=epoch]", "1")
        page.click("#advise")
        expect(page.locator("#chart .name")).to_have_text(["red", "green", "blue"])


def test_the_report_draws_offline(page, cli, stored, write, tmp_path):
    report = tmp_path / "report.html"
    config = write("name: t\nsettings: {short: {batches: 2}, long: {batches: 4}}", "t.yaml")
    cli("evaluate", config, "--runs", 200, "--policies", "uniform,rho", "--report", report)
    page.goto(report.as_uri())
    expect(page.locator("#bars .errorbar")).to_have_count(2)
    expect(page.locator("#horizon .scatterlayer .point")).to_have_count(4)
    page.select_option("#setting", "long")
    expect(page.locator("#horizon .scatterlayer .point")).to_have_count(8)
    expect(page.locator("#run .barlayer .point")).to_have_count(40)

    names = f"experiment.arms=['{NAME}', b, c]"
    cli(
        "evaluate",
        stored / "config.yaml",
        "--runs",
        50,
        "--policies",
        "rho",
        "--set",
        names,
        "--report",
        report,
    )
    page.goto(report.as_uri())
    expect(page.locator("#run .legend")).to_contain_text(NAME)
