import json

import numpy as np
import polars as pl
import pytest
from pitfalls import schools
from playwright.sync_api import expect
from shop import Shop

import distill

pytestmark = pytest.mark.compat
NAME = "<img src=x onerror=alert(1)></script><b>$data</b>"
RESULTS = f"look,people,successes\n{NAME},4000,420\nblue,4000,395\ngreen,4000,350\n"
DROP = """(text) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "results.csv"));
  document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def fill(page, fields, attribute="name"):
    for name, value in fields.items():
        page.fill(f"[{attribute}={name}]", value)


@pytest.mark.parametrize("width", [1100, 360])
def test_from_a_dropped_file_to_copied_weights(page, server, write, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(server.url)
    page.evaluate(DROP, RESULTS)
    expect(page.locator("[name=successes]")).to_contain_text("detect, as successes")
    page.fill("[name=batch_size]", "5,000")
    page.fill("[name=batches_left]", "2")
    page.fill("[name=min_share]", "40")
    page.click("#advise")
    expect(page.locator("#error")).to_contain_text("name it with “Arm column”")
    page.select_option("[name=arm]", "look")  # the message has opened its section
    page.click("#advise")
    expect(page.locator("#error")).to_contain_text("impossible")
    expect(page.locator("#error")).not_to_contain_text("--")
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


def test_from_a_first_batch_through_a_log_to_the_readout(page, server, write, cli, tmp_path):
    def download(button):
        with page.expect_download() as started:
            page.click(button)
        started.value.save_as(path := tmp_path / started.value.suggested_filename)
        return path

    page.goto(server.url)
    fill(page, {"arms": "old, new", "control": "old", "batch_size": "8000", "batches_left": "1"})
    page.click("#advise")
    expect(page.locator("#reason")).to_contain_text("no results yet")
    log = download("#download")
    page.reload()
    expect(page.locator("#log-summary")).to_contain_text("1 step")  # the tab has kept it
    page.click("#forget")
    page.reload()
    expect(page.locator("#log-state")).to_be_hidden()
    page.set_input_files("#log-file", log)
    expect(page.locator("[name=control]")).to_have_value("old")
    expect(page.locator("#log-summary")).to_contain_text("1 step")
    page.set_input_files("#files", write("arm,users,clicks\nold,4000,200\nnew,4000,280\n"))
    page.click("#advise")
    expect(page.locator("#headline")).to_have_text("Final readout")
    expect(page.locator("#lifts .confirmed .range")).to_contain_text("+40.0%")
    page.select_option("#system", "flagd")
    page.fill("#current", '{"state": "ENABLED", "fractional": [["new", 50], ["old", 50]]}')
    expect(page.locator("#weights")).to_contain_text("ENABLED")
    log, readout = download("#download"), download("#readout")
    assert cli("next", log, "--format", "json").json()["verdict"] == "stop"
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto(readout.as_uri())
    expect(page.locator("h1")).to_have_text("new is a confirmed winner")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("width", [1100, 360])
def test_the_planning_form_gives_the_commands_plan(page, server, width):
    page.set_viewport_size({"width": width, "height": 800})
    asked = {"arms": "2", "baseline": "3", "lift": "20", "batch_size": "8,000", "batches": "3"}
    page.goto(server.url)
    page.click("#planning summary")
    fill(page, asked, "data-plan")
    page.click("#plan-it")
    expect(page.locator("#plan-error")).to_contain_text("“Baseline rate or mean”")
    page.fill("[data-plan=baseline]", "3%")
    page.click("#plan-it")
    plan = distill.plan(arms=2, baseline=0.03, lift=0.2, batch_size=8000, batches=3)
    chance = f"{100 * plan.even_split.probability_confirm:.0f}"
    expect(page.locator("#plan table")).to_contain_text(chance, timeout=60_000)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_example_runs_and_many_arms_make_a_short_page(page, server, write):
    page.goto(server.url)
    page.click("#example")
    expect(page.locator("#lifts")).to_contain_text("refunds: open")
    expect(page.locator("#metrics td").first).to_have_text("refunds")
    expect(page.locator("#checks")).to_contain_text("sample ratio")
    page.click("#go-on")
    page.click("#forget")
    page.set_input_files(
        "#files", write("arm,n,clicks\n" + "".join(f"x{i},900,{i % 97}\n" for i in range(3000)))
    )
    page.fill("[name=batch_size]", "5000")
    page.fill("[name=batches_left]", "2")
    page.fill("[name=top]", "3")
    page.click("#advise")
    expect(page.locator("#more")).to_contain_text("2,980 more arms", timeout=30_000)
    assert "the top 3" in page.inner_text("#reason")
    assert page.evaluate("document.documentElement.scrollHeight") < 5000


def test_the_page_asks_for_the_token_and_an_exports_epoch(page, serving, export, write):
    with serving("--policy", export, DISTILL_TOKEN="secret") as server:
        page.goto(server.url)
        page.fill("#token", "secret")
        page.press("#token", "Tab")
        page.set_input_files("#files", write("arm,value\nred,1\nblue,0\n"))
        page.fill("[name=epoch]", "1")
        page.click("#advise")
        expect(page.locator("#chart .name")).to_have_text(["red", "green", "blue"])


def test_the_page_names_its_own_fields_and_leaves_users_text_alone(page, server, write):
    page.goto(server.url)
    page.set_input_files("#files", write("arm,--cap\n" + "a,1\nb,0\na,\n" * 30))
    page.click("#advise")
    expect(page.locator("#error")).to_contain_text("use “Outcome” for a row per unit")
    expect(page.locator("#error")).to_contain_text('"arm", "--cap"')

    page.set_input_files("#files", write("arm,value\n" + "a,1\nb,0\na,\nb,1\n" * 30, "2.csv"))
    page.fill("[name=batch_size]", "100")
    page.fill("[name=batches_left]", "2")
    page.click("#advise")
    expect(page.locator("body")).to_contain_text("set “Blank outcomes” to zero")


def test_the_report_draws_offline(page, cli, stored, write, tmp_path):
    report = tmp_path / "report.html"
    config = write("name: t\nsettings: {short: {batches: 2}, long: {batches: 4}}", "t.yaml")
    cli("evaluate", config, "--runs", 20, "--policies", "uniform,rho", "--report", report)
    page.goto(report.as_uri())
    expect(page.locator("#conclusion")).to_contain_text("20 runs are too few to tell")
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


def test_exposures_and_events_from_the_plan_to_the_wait_for_the_readout(page, server, tmp_path):
    shop = Shop({"old": 0.04, "new": 0.06}, {"old": 2, "new": 1}, np.random.default_rng(0))

    def export():
        shop.run([1, 1], 4000)
        for field, rows in (("files", shop.exposures()), ("events", shop.orders())):
            rows.write_csv(path := tmp_path / f"{field}-{shop.days}.csv")
            page.set_input_files(f"#{field}", path)
        page.fill("[name=as_of]", shop.now.isoformat())

    page.goto(server.url)
    page.click("#planning summary")
    asked = {
        "arms": "2",
        "baseline": "4%",
        "lift": "50",
        "batch_size": "4000",
        "batches": "2",
        "window": "7d",
    }
    fill(page, asked, "data-plan")
    page.click("#plan-it")
    expect(page.locator("#plan-error")).to_contain_text("needs “A batch lasts”")
    page.fill("[data-plan=batch_length]", "1w")
    page.click("#plan-it")
    expect(page.locator("#plan")).to_contain_text("due 21 days after the start", timeout=60_000)

    export()
    fill(page, {"control": "old", "batch_size": "4000", "batches_left": "1", "window": "7"})
    page.click("#advise")
    expect(page.locator("#error")).to_contain_text("“Window” takes hours, days or weeks")
    page.fill("[name=window]", "7d")
    page.click("#advise")
    expect(page.locator("#reason")).to_contain_text("4,000 units are pending")
    page.click("#go-on")
    expect(page.locator("[name=window]")).to_have_value("7d")
    export()
    page.click("#advise")
    expect(page.locator("#headline")).to_have_text("Wait for the readout")
    expect(page.locator("#reason")).to_contain_text("The readout is due on 2026-03-2")
    expect(page.locator("#notes")).to_contain_text("“Exported at”")


def test_clusters_and_a_fixed_split_are_said_in_the_pages_own_words(page, server):
    table = schools(np.random.default_rng(0), 400, sizes=0.1)
    table = table.with_columns(
        arm=pl.when(pl.col("school") < 354).then(pl.lit("a")).otherwise(pl.lit("b"))
    )
    page.goto(server.url)
    page.evaluate(DROP, table.rename({"score": "value"}).write_csv())
    expect(page.locator("[name=value]")).to_contain_text("detect, as value")
    fill(page, {"control": "a", "batch_size": "5000", "batches_left": "0"})
    page.click("#advise")
    warnings = page.locator("#warnings")
    expect(warnings).to_contain_text("set “What was randomised” to school")
    expect(warnings).to_contain_text("tick “The split never changed”")
    expect(page.locator("#checks")).to_contain_text("sample ratio (not checked)")
    page.check("[name=fixed_split]")
    page.evaluate("document.getElementById('columns').open = true")
    page.select_option("[name=cluster]", "school")
    page.click("#advise")
    expect(page.locator("#read")).to_contain_text("400 clusters by school")
    expect(warnings).to_be_empty()


def test_an_early_stop_gives_the_rollout_and_a_readout_that_fits_a_phone(page, server, write):
    rows = "arm,users,clicks\nold,20000,800\nnew,20000,1100\nbad,20000,400\n"
    asked = {"control": "old", "batch_size": "60000", "batches_left": "3"}
    asked |= {"hypothesis": NAME, "worth": "25", "units_a_year": "1,000,000"}

    def weights():
        return json.loads(page.inner_text("#weights"))["weights"]

    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(server.url)
    page.set_input_files("#files", write(rows))
    page.click("summary:text('For the readout')")
    fill(page, asked)
    page.click("#advise")
    expect(page.locator("#share-title")).to_have_text("Share to roll out")
    expect(page.locator("#lifts")).to_contain_text("worse")
    page.select_option("#system", "growthbook")
    assert weights() == [0, 1, 0]
    page.click("details:has([name=keep_testing]) summary")
    page.check("[name=keep_testing]")
    page.click("#advise")
    expect(page.locator("#share-title")).to_have_text("Share of the next batch")
    assert [weight > 0 for weight in weights()] == [True, True, False]
    with page.expect_download() as started:
        page.click("#readout")
    started.value.save_as(readout := write("", "readout.html"))
    page.goto(readout.as_uri())
    expect(page.locator(".summary")).to_contain_text(NAME)
    expect(page.locator(".summary")).to_contain_text("About 360,000 a year")
    tables = page.evaluate("[...document.querySelectorAll('table')].map((x) => x.offsetWidth)")
    assert max(tables) <= 390 - 32


def test_segments_and_factors_on_a_phone(page, server, write):
    rows = [f"{NAME},old,9000,500", f"{NAME},new,9000,300", "web,old,9000,500", "web,new,9000,800"]
    cells = "title,button,n,clicks\na,x,900,50\na,y,900,70\nb,x,900,90\n"
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto(server.url)
    page.set_input_files("#files", write("\n".join(["device,arm,n,clicks", *rows])))
    page.fill("[name=control]", "old")
    page.fill("[name=batches_left]", "0")
    page.click("#advise")
    expect(page.locator("#warnings")).to_contain_text("set “Segment column” to device")
    page.select_option("[name=segment]", "device")
    page.check("[name=per_segment]")
    page.click("#advise")
    expect(page.locator("#segments td").first).to_have_text(NAME)
    page.select_option("#segment", NAME)
    expect(page.locator("#lifts .range")).to_contain_text("-40.0%")
    weights = json.loads(page.inner_text("#weights"))
    assert [weights[name]["weights"] for name in (NAME, "web")] == [[1, 0], [0, 1]]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.click("#go-on")
    page.click("#forget")
    page.set_input_files("#files", write(cells, "cells.csv"))
    page.fill("[name=factor]", "title, button")
    page.fill("[name=batches_left]", "0")
    page.click("#advise")
    expect(page.locator("#factors tr")).to_have_count(5)
    expect(page.locator("#chart .name")).to_have_text(["a / x", "a / y", "b / x", "b / y"])
    expect(page.locator("#by-segment")).to_be_hidden()
