"""The page, as a new user would drive it. No slip may lose results, or act on an older log."""

import json
import re

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.compat
SETUP = {"arms": "old, blue, gold", "control": "old", "batch_size": "9,000", "batches_left": "4"}
RATES = {"old": 0.05, "blue": 0.056, "gold": 0.04}


class Visitor:
    def __init__(self, page, url, write):
        self.page, self.url, self.write, self.weeks = page, url, write, 0
        page.goto(url)

    def click(self, text):
        self.page.get_by_role("button", name=text, exact=True).first.click()
        self.wait()

    def wait(self):
        expect(self.page.locator("#working")).to_be_hidden(timeout=30_000)

    def fill(self, **fields):
        self.wait()
        self.page.evaluate("document.querySelectorAll('details').forEach((x) => (x.open = true))")
        for name, value in fields.items():
            self.page.fill(f"[name={name}]", value)

    def choose(self, text, name):
        self.page.set_input_files("#files", self.write(text, name))
        self.wait()

    def advise(self, **fields):
        self.fill(**fields)
        self.click("Get the advice")

    def results(self, weights=None):
        """A week that follows the weights that are shown."""
        self.weeks += 1
        weights = weights or json.loads(self.page.inner_text("#weights"))["weights"]
        units = [round(9000 * weight) + self.weeks * at for at, weight in enumerate(weights)]
        rows = (f"{x},{n},{round(n * RATES[x])}" for x, n in zip(RATES, units, strict=True))
        return "\n".join(["variant,visitors,conversions", *rows]), sum(units)

    def week(self, weights=None):
        text, units = self.results(weights)
        self.choose(text, f"week{self.weeks}.csv")
        self.advise()
        return units

    def units(self):
        expect(self.page.locator("#advice")).to_be_visible()
        found = re.findall(r"([\d,]+) units, observed", self.page.inner_text("#chart"))
        return sum(int(each.replace(",", "")) for each in found)

    def log(self):
        with self.page.expect_download() as started:
            self.page.click("#download")
        return json.loads(started.value.path().read_text())

    def checks(self):
        return self.page.text_content("#checks")


@pytest.fixture
def new(page, server, write):
    return Visitor(page, server.url, write)


@pytest.fixture
def user(new):
    new.advise(**SETUP)
    return new


def test_undo_gives_last_weeks_advice_and_redo_this_weeks(user):
    first = user.week()
    advice = user.page.inner_text("#chart")
    second = user.week()
    user.click("Undo the last step")
    assert user.page.inner_text("#chart") == advice
    user.page.reload()
    user.click("Redo")
    assert user.units() == first + second


def test_the_first_step_can_be_undone_too(user):
    user.click("Undo the last step")
    expect(user.page.locator("[name=control]")).to_have_value("")
    user.click("Redo")
    expect(user.page.locator("[name=control]")).to_have_value("old")


def test_replacing_a_wrong_week_keeps_the_one_before(user):
    first = user.week()
    right, second = user.results()
    user.week([0.6, 0.3, 0.1])
    user.choose(right, "right.csv")
    user.page.check("[name=replace]")
    user.advise()
    assert user.units() == first + second
    assert "sample ratio (ok)" in user.checks()
    expect(user.page.locator("[name=replace]")).not_to_be_checked()


@pytest.mark.parametrize("reloads", [False, True])
def test_the_same_file_again_may_be_a_correction_or_the_next_week(user, reloads):
    text, units = user.results()
    user.choose(text.replace("blue,", "blue,1"), "results.csv")
    user.advise()
    with_the_typo = user.units()
    if reloads:
        user.page.reload()
        user.wait()
    user.choose(text, "results.csv")
    user.advise()
    user.click("They correct the last ones")
    assert user.units() == units
    text, more = user.results()
    user.click("Take the correction back")
    assert user.units() == with_the_typo
    user.click("Undo the last step")
    for each in (user.results()[0], text):
        user.choose(each, "results.csv")
        user.advise()
    user.click("They are the next results")
    assert user.units() == pytest.approx(units + more, abs=10)


def test_a_file_that_was_refused_can_be_mended_and_chosen_again(user):
    text, units = user.results()
    user.choose(text.replace("blue,", "blue,x"), "results.csv")
    user.advise()
    expect(user.page.locator("#error")).to_contain_text("line 3")
    user.choose(text, "results.csv")
    user.advise()
    assert user.units() == units


@pytest.mark.parametrize("leaving", ["Try an example", "Start another test", "the tab"])
def test_a_log_that_is_left_can_be_opened_again(user, leaving):
    units = user.week()
    if leaving == "the tab":
        other = user.page.context.new_page()
        user.page.close()
        user = Visitor(other, user.url, user.write)
    else:
        user.click(leaving)
    user.click("Open")
    assert user.units() == units


def test_two_tabs_on_one_log_keep_both_versions(user):
    other = Visitor(user.page.context.new_page(), user.url, user.write)
    other.click("Open")
    units = user.week()
    other.advise(min_share="5")
    other.click("Open")
    assert other.units() == units


def test_a_log_that_the_browser_will_not_save_is_said_to_be_at_risk(user):
    user.page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    units = user.week()
    expect(user.page.locator("#not-saved")).to_be_visible()
    leave = "dispatchEvent(new Event('beforeunload', { cancelable: true }))"
    assert user.page.evaluate(leave) is False
    user.click("Try an example")
    user.click("Open")
    assert user.units() == units


def test_a_reload_while_the_server_is_unreachable_keeps_the_log(user):
    first = user.week()
    text, second = user.results()
    user.page.route("**/v1/**", lambda route: route.abort())
    user.page.reload()
    expect(user.page.locator("#error")).to_contain_text("cannot be reached")
    assert len(user.log()["steps"]) == 2
    user.page.unroute("**/v1/**")
    user.choose(text, "week2.csv")
    user.advise()
    assert user.units() == first + second


def test_a_point_between_thousands(new):
    new.advise(**SETUP | {"batch_size": "20.000", "worth": "1.250"})
    expect(new.page.locator("#error")).to_contain_text("Write 1,250 or 1.2500")
    new.advise(worth="1.2500")
    assert new.log()["steps"][0]["options"].items() >= {"batch_size": 20_000, "worth": 1.25}.items()


def test_the_log_has_the_split_that_was_shown_for_a_pasted_flag(user):
    user.advise(max_move="10")
    user.week()
    free = json.loads(user.page.inner_text("#weights"))["weights"]
    flag = {"variations": [*RATES], "weights": [0.2, 0.3, 0.5], "key": "mine"}
    user.page.fill("#current", json.dumps(flag))
    expect(user.page.locator("#weights")).to_contain_text("mine")
    held = json.loads(user.page.inner_text("#weights"))["weights"]
    assert held != pytest.approx(free, abs=0.05)
    user.page.reload()
    user.wait()
    assert json.loads(user.page.inner_text("#weights"))["weights"] == pytest.approx(held, abs=1e-3)
    user.page.fill("#current", json.dumps(flag))
    expect(user.page.locator("#weights")).to_contain_text("mine")
    user.week()
    assert "sample ratio (ok)" in user.checks()
    expect(user.page.locator("#current")).to_have_value("")


def test_a_logs_options_are_in_the_form_and_each_can_be_turned_off(new, cli, tmp_path):
    flags = "--arms old,blue,gold --control old --batch-size 9000 --batches-left 4 --as-is --seed 3"
    more = "--min-share 0.05 --fix blue=0.3 --retire gold --exclude x --exclude y --where site=shop"
    cli("next", log := tmp_path / "log.json", *flags.split(), *more.split())
    page = new.page
    page.set_input_files("#log-file", log)
    for name, value in {"control": "old", "min_share": "5", "batch_size": "9,000"}.items():
        expect(page.locator(f"[name={name}]")).to_have_value(value)
    page.uncheck("[name=as_is]")  # it is in view
    page.get_by_label("seed: 3").uncheck()
    for _ in range(2):
        new.click("Remove")
    new.advise(min_share="", retire="", exclude="y")
    expect(page.locator("[name=exclude]")).to_have_value("y")
    for name in ("min_share", "retire"):
        expect(page.locator(f"[name={name}]")).to_have_value("")
    expect(page.locator("[name=as_is]")).not_to_be_checked()
    expect(page.locator("[data-pairs] input, [data-other]")).to_have_count(0)
    assert new.week() == new.units()
    log.write_text(json.dumps(new.log()))
    assert min(arm["count"] for arm in cli("next", log, "--format", "json").json()["arms"]) > 1000


def test_unknown_columns_get_a_proposal_to_accept_or_change(new):
    new.choose("Seite,erreicht,gekauft\nalt,2000,180\nneu,2000,245", "results.csv")
    new.advise(batches_left="0")
    expect(new.page.locator(".proposal")).to_contain_text("Successes: gekauft")
    new.click("Change it")
    expect(new.page.locator("[name=count]")).to_have_value("erreicht")
    new.page.select_option("[name=successes]", "")
    new.advise()
    new.click("Use this")
    assert new.units() == 4000
    assert not re.search(r"--\w|\bpass\b|`", new.page.inner_text("body"))


def test_exposures_and_orders_in_one_field_get_a_proposal_too(new):
    seen = "".join(f"{at},{'ab'[at % 2]},2026-03-02\n" for at in range(100))
    paths = [new.write(f"user_id,variant,date\n{seen}", "seen.csv")]
    paths.append(new.write("user_id,date,revenue\n1,2026-03-02,5\n2,2026-03-02,7", "orders.csv"))
    new.page.set_input_files("#files", paths)
    new.advise(batches_left="0")
    new.click("Use this")
    assert new.units() == 100


def test_pasted_cells_offer_their_arms_and_long_names_stay_apart_on_a_phone(new):
    page, start = (
        new.page,
        "Ten ways to keep your houseplants alive through a long dark winter, " * 2,
    )
    page.set_viewport_size({"width": 360, "height": 800})
    new.wait()
    page.fill("#pasted", f"variant\tvisitors\tclicks\n{start}A\t900\t50\n{start}B\t900\t70\n")
    new.click(f"{start}B")
    expect(page.locator("[name=control]")).to_have_value(f"{start}B")
    held = []
    page.route("**/v1/next*", lambda route: held.append(route))
    new.fill(batches_left="0")
    page.click("#advise")
    expect(page.locator("#working")).to_be_visible()
    expect(page.locator("#advise")).to_be_disabled()
    page.unroute("**/v1/next*")
    assert new.units() == 1800
    is_whole = "(name) => name.parentElement.scrollHeight <= name.parentElement.clientHeight"
    assert page.locator("#chart .name").first.evaluate(is_whole)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
