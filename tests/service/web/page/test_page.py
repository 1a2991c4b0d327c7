"""The page, in a real browser against a real service."""

import csv
import json
import os
import re
import subprocess

from playwright.sync_api import expect

from workers.operations.routes import ROUTES, prepare

HOSTILE = "<script>alert('x')</script>"
UNLABELLED = """() => [...document.querySelectorAll("input, select, textarea")]
    .filter((each) => !each.labels.length && !each.ariaLabel).map((each) => each.outerHTML)"""
OVERFLOWS = "() => document.documentElement.scrollWidth > innerWidth"


def answered(tab, route=""):
    """The opening sentence, once a current report is shown."""
    expect(tab.locator("#answer:not(.outdated) #report footer")).to_contain_text(f"Route {route}")
    return tab.locator("#report h1").inner_text()


def opened(tab, route):
    tab.goto(f"/#{route}")
    return answered(tab, route)


def at(tab, pointer):
    return tab.locator(f'[id="{pointer}"]')


def part(tab, pointer):
    return tab.locator(f'[data-pointer="{pointer}"]')


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def ask(tab):
    with tab.expect_request(lambda request: request.method == "POST") as sent:
        press(tab, "Get the answer")
    return sent.value


def download(tab, name):
    with tab.expect_download() as started:
        tab.locator("#downloads").get_by_role("button", name=name).click()
    return started.value


def test_every_situation_runs_and_draws_at_both_widths(tab):
    tab.goto("/")
    links = {each.get_attribute("href")[1:] for each in tab.locator(".cards a").all()}
    assert links == {route for route in ROUTES if not route.endswith(("/evaluate", "/simulate", "/groups"))}
    for route in [*sorted(links), "screening/groups"]:
        tab.set_viewport_size({"width": 1366, "height": 900})
        assert opened(tab, route)
        assert tab.locator("#report .wide > svg").first.bounding_box()["height"] > 200, route
        assert tab.evaluate(UNLABELLED) == [], route
        tab.set_viewport_size({"width": 360, "height": 740})
        assert tab.locator("#report .narrow > svg").first.bounding_box()["height"] > 200, route
        assert not tab.evaluate(OVERFLOWS), route


EXERCISE_EVERY_FORM = """async () => {
    const { routes, schemaFor, loadRoutes } = await import("./page/routes.js");
    const [{ Draft }, { Form }] = await Promise.all([import("./page/draft.js"), import("./page/form.js")]);
    await loadRoutes();
    const seen = {};
    for (const route of routes.values()) {
        const draft = new Draft(route.example, () => {});
        const root = document.createElement("div");
        const draw = () => root.replaceChildren(
            ...new Form(draft, draw).fields(schemaFor(route, draft.body, false), []).flat(9).filter(Boolean));
        draw();
        const untouched = structuredClone(draft.body);
        for (let add; (add = root.querySelector('button[id$=" add"]')); ) add.click();
        const pickers = () => root.querySelectorAll('select[id$="/type"]');
        for (let place = 0; place < pickers().length; place++) {
            for (let index = pickers()[place].length - 1; index >= 0; index--) {
                Object.assign(pickers()[place], { selectedIndex: index }).dispatchEvent(new Event("change"));
            }
        }
        seen[route.name] = { untouched, asJson: [...root.querySelectorAll("textarea")].map((each) => each.id) };
    }
    return seen;
}"""


def test_every_field_of_every_route_has_a_control(tab):
    tab.goto("/")
    seen = tab.evaluate(EXERCISE_EVERY_FORM)
    for route, row in ROUTES.items():
        shown, example = (prepare(route, json.dumps(body).encode()) for body in (seen[route]["untouched"], row.example))
        assert shown.digest == example.digest, route
    assert {pointer for each in seen.values() for pointer in each["asJson"]} == {"/items/0/body", "/items/1/body"}


def test_a_newcomer_gets_a_schedule_for_their_own_numbers_by_keyboard(tab_without_key, site):
    tab = tab_without_key
    tab.goto("/")
    tab.get_by_role("link", name="It fails without anyone noticing").press("Enter")
    expect(tab.get_by_label("Your API key")).to_be_focused()
    tab.keyboard.type("wrong\n")
    expect(tab.locator("#key-error")).to_have_text("This key was not accepted.")
    tab.get_by_label("Your API key").fill(site.key)
    tab.keyboard.press("Enter")
    assert "68.9" in answered(tab)

    tab.get_by_label("Scale").fill("1000")
    expect(tab.locator("#status")).to_contain_text("The numbers have changed")
    expect(tab.locator("#downloads")).to_be_hidden()
    tab.get_by_label("Downtime").fill("0.1")
    tab.keyboard.press("Enter")
    assert "689" in answered(tab)

    tab.get_by_role("link", name="Evaluate my own").press("Enter")
    assert answered(tab, "hidden-failure/evaluate") == "With your policy, the expected cost is 46.24."
    tab.get_by_role("link", name="Simulate").press("Enter")
    assert "simulated runs" in answered(tab, "hidden-failure/simulate")


def test_a_bad_value_shows_its_message_beside_its_field(tab):
    opened(tab, "hidden-failure/optimize")
    sensitivity = tab.get_by_label("Sensitivity")
    sensitivity.fill("90")
    ask(tab)
    expect(part(tab, "/test/sensitivity").locator(".error")).to_contain_text("write 90% as 0.9")
    expect(sensitivity).to_be_focused()
    expect(sensitivity).to_have_attribute("aria-invalid", "true")
    assert "90%" in at(tab, sensitivity.get_attribute("aria-describedby").split()[-1]).inner_text()
    expect(tab.locator("#report article")).to_have_count(0)

    sensitivity.fill("0.9")
    tab.get_by_text("horizon, start").click()
    tab.get_by_label("History").fill("1,500")
    press(tab, "Get the answer")
    expect(part(tab, "/history").locator(".error")).to_contain_text('"1,500" is not a number')
    expect(tab.locator("[aria-invalid]")).to_have_count(1)

    opened(tab, "condition/optimize")
    tab.get_by_label("Transitions, from 1 to 1").fill("0.5")
    ask(tab)
    expect(part(tab, "/transitions").locator(".error")).to_contain_text("Row 1 adds up to 0.6")


def test_the_form_builds_nested_mixtures_and_agrees_with_the_json(tab):
    opened(tab, "replacement/optimize")
    at(tab, "/lifetime/type").select_option("Mixture")
    expect(at(tab, "/lifetime/type")).to_be_focused()
    press(tab, "Add another to components")
    first, second = "/lifetime/components/0", "/lifetime/components/1"
    at(tab, f"{second}/distribution/type").select_option("Mixture")
    inner = f"{second}/distribution/components/0"
    at(tab, f"{inner}/distribution/type").select_option("Piecewise constant")
    typed = {
        f"{first}/weight": "0.25",
        f"{first}/distribution/shape": "3",
        f"{first}/distribution/scale": "9e2",
        f"{second}/weight": ".75",
        f"{inner}/weight": "1",
        f"{inner}/distribution/times": "0, 500",
        f"{inner}/distribution/rates": "0 0.01",
    }
    for pointer, text in typed.items():
        at(tab, pointer).fill(text)
    steps = {"type": "piecewise_constant", "times": [0, 500], "rates": [0, 0.01]}
    components = [
        {"weight": 0.25, "distribution": {"type": "weibull", "shape": 3, "scale": 900}},
        {"weight": 0.75, "distribution": {"type": "mixture", "components": [{"weight": 1, "distribution": steps}]}},
    ]
    body = ask(tab).post_data_json
    assert body["lifetime"] == {"type": "mixture", "components": components}
    assert "Replace at age 500" in answered(tab)

    press(tab, "JSON")
    text = tab.get_by_label("The request as JSON")
    assert json.loads(text.input_value()) == body
    text.fill("{")
    press(tab, "Form")
    expect(tab.locator("#json-view .error")).to_contain_text("not a request in JSON")
    text.fill(json.dumps(body | {"costs": {"planned": 7, "unplanned": 70}, "colour": [1]}))
    press(tab, "Form")
    expect(tab.get_by_label("Planned", exact=True)).to_have_value("7")
    ask(tab)
    expect(part(tab, "/colour").locator(".error")).to_be_visible()


def test_a_fit_goes_into_a_model(tab):
    assert "gamma lifetime with shape 3.178" in opened(tab, "fit/lifetime")
    tab.get_by_role("link", name="It wears out with age").click()
    assert "Replace at age" in answered(tab, "replacement/optimize")
    assert tab.get_by_label("Shape").input_value().startswith("3.17")


def test_a_fit_takes_its_repair_along_and_says_which_unit_it_is_for(tab):
    ages = {"A": (0, [40, 70, 85]), "B": (1, [20, 45, 60, 72, 88]), "C": (0, [55, 90])}
    records = [
        {"unit": unit, "lower": age or 100, "upper": age, "covariates": {"outdoor": outdoor}}
        for unit, (outdoor, failures) in ages.items()
        for age in (*failures, None)
    ]
    opened(tab, "fit/lifetime")
    press(tab, "JSON")
    body = {"records": records, "repair": "minimal", "covariates": ["outdoor"], "families": ["weibull"]}
    tab.get_by_label("The request as JSON").fill(json.dumps(body))
    ask(tab)
    expect(tab.locator("#downloads")).to_contain_text("with every covariate at 0")
    tab.get_by_role("link", name="It wears out with age").click()
    answered(tab, "replacement/optimize")
    assert ask(tab).post_data_json["repair"] == "minimal"


def test_moves_are_edited_as_pairs_and_their_rates_go_into_the_model(tab):
    assert "3 moves between 3 states" in opened(tab, "fit/multistate")
    tab.get_by_role("button", name="Add another to moves").click()
    tab.get_by_label("Moves: to, no. 4").fill("good")
    tab.get_by_label("Moves: from, no. 4").fill("worn")
    ask(tab)
    assert "4 moves between 3 states" in answered(tab)
    tab.locator("#downloads a[href='#surveillance/optimize']").click()
    expect(at(tab, "/rates/3/from")).to_have_value("worn")
    expect(at(tab, "/states")).to_have_value("good, worn, failed")


def test_a_plan_follows_its_model_and_shows_an_id_as_typed(tab, site, tmp_path):
    opened(tab, "plans")
    for model in ("Screening", "Replacement", "Condition"):
        tab.get_by_label("Model", exact=True).select_option(model)
        ask(tab)
        assert "PUMP-7 on" in answered(tab)
    name = f'{HOSTILE} $(touch made) \\ "é"'
    tab.get_by_label("Id", exact=True).fill(name)
    ask(tab)
    assert name in answered(tab)

    press(tab, "Copy as curl")
    command = tab.get_by_label("This request as curl").input_value()
    assert site.key not in command
    assert curl(command, site, tmp_path)["result"]["subject"] == name
    assert not (tmp_path / "made").exists()

    saved = tmp_path / "report.html"
    download(tab, "Report").save_as(saved)
    tab.goto(saved.as_uri())
    assert name in tab.locator("h1").inner_text()
    expect(tab.locator("h1")).to_have_css("font-size", "24px")


def curl(command, site, folder):
    variables = os.environ | {"NEXTCHECK_API_KEY": site.key, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    return json.loads(subprocess.run(["sh", "-c", command], cwd=folder, env=variables, capture_output=True).stdout)


def test_a_roster_goes_in_and_a_csv_comes_out(tab, site, tmp_path):
    opened(tab, "rosters")
    file = tmp_path / 'it\'s; a "roster".csv'
    file.write_text("colour,size\nred,1\n")
    tab.get_by_label("Upload a CSV").set_input_files(file)
    ask(tab)
    expect(part(tab, "/file").locator(".error").or_(part(tab, "/columns").locator(".error"))).to_be_visible()

    press(tab, "Remove file")
    names = [HOSTILE, *(f"P{index}" for index in range(20))]
    rows = "".join(f"{name},2026-11-{1 + index % 3:02}\n" for index, name in enumerate(names))
    file.write_text(f"id,origin\n{rows}BAD,never\n")
    tab.get_by_label("Upload a CSV").set_input_files(file)
    tab.get_by_label("Plan as of").fill("2027-01-04")
    press(tab, "Get the answer")
    assert "to 21 subjects" in answered(tab)
    expect(tab.get_by_role("group", name="Who is due first")).to_contain_text(HOSTILE)
    expect(tab.get_by_role("group", name="Rows to correct")).to_contain_text("Row 23")
    with download(tab, "CSV").path().open(encoding="utf-8-sig", newline="") as table:
        assert set(names) <= {cell for row in csv.reader(table) for cell in row}

    press(tab, "Copy as curl")
    job = curl(tab.get_by_label("This request as curl").input_value(), site, tmp_path)
    assert job["result"]["totals"]["planned"] == 21


def test_a_file_is_not_read_with_the_examples_options(tab, tmp_path):
    opened(tab, "fit/rates")
    expect(at(tab, "/per")).to_have_value("100000")
    file = tmp_path / "rates.csv"
    file.write_text("age,rate\n0-49,0.002\n50+,0.004\n")
    tab.get_by_label("Upload a CSV").set_input_files(file)
    expect(at(tab, "/per")).to_have_value("")
    ask(tab)
    expect(tab.locator("#answer:not(.outdated) #report")).to_contain_text(re.compile(r"rates are per 1\b(?!,)", re.I))
    press(tab, "Remove file")
    expect(at(tab, "/per")).to_have_value("100000")


def test_long_work_shows_its_progress_and_can_be_cancelled(tab, site):
    opened(tab, "batches")
    body = ROUTES["hidden-failure/simulate"].example | {"runs": 1_000_000}
    items = [{"route": "hidden-failure/simulate", "body": body | {"seed": seed}} for seed in range(300)]
    press(tab, "JSON")
    tab.get_by_label("The request as JSON").fill(json.dumps({"items": items}))
    job = ask(tab).response().json()
    tab.wait_for_function("() => document.getElementById('progress').position > 0")
    press(tab, "Cancel")
    assert site.ended(job["id"])["status"] == "cancelled"
    expect(tab.locator("#status")).to_have_text("Cancelled.")


def test_pages_carry_a_policy_and_the_reference_loads(tab, site):
    job = site.solve("release/optimize", ROUTES["release/optimize"].example)["id"]
    tab.context.set_extra_http_headers({"Authorization": f"Bearer {site.key}"})
    result = f"/v1/jobs/{job}/result"
    for path, shown in (("/", ".cards"), ("/docs", ".opblock"), (result, "h1"), (f"{result}?format=svg", "text")):
        policy = tab.goto(path).headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        expect(tab.locator(shown).first).to_be_visible()
    assert site.get("/page/index.html").status_code == 404


def test_a_programme_is_built_in_the_form_and_planned_again(tab, site, tmp_path):
    opened(tab, "rosters")
    assets, orders = tmp_path / "assets.csv", tmp_path / "orders.csv"
    assets.write_text("id,origin,class\nC1,2020-01-01,crane/big\nC2,2020-01-01,crane/big\n")
    orders.write_text("id,date,finding\nC1,2027-02-03,OK\nC2,soon,OK\n")
    tab.get_by_label("Upload a CSV").set_input_files(assets)
    tab.get_by_label("Work orders or findings, if").set_input_files(orders)
    tab.locator("#fields > div > details > summary").click()
    tab.get_by_label("Model", exact=True).select_option("By class")
    tab.get_by_label("New entry in classes").fill("crane/big")
    press(tab, "Get the answer")
    expect(part(tab, "/classes").locator(".error")).to_contain_text('Press "Add"')
    tab.keyboard.press("Enter")
    own = "/classes/crane~1big"
    at(tab, f"{own}/model").select_option("Set interval")
    at(tab, f"{own}/problem/unit").select_option("Week")
    press(tab, "Add codes")
    typed = {f"{own}/problem/every": "4", "/codes/passed": "OK", "/as_of": "2027-03-01", "/until": "2027-03-20"}
    for pointer, text in (typed | {"/programme": "Cranes"}).items():
        at(tab, pointer).fill(text)
    ask(tab)
    assert answered(tab).startswith("Begin on 3 Mar 2027")
    expect(tab.get_by_role("group", name="How the file of events was read")).to_contain_text("finding")
    expect(tab.get_by_role("group", name="Rows to correct")).to_contain_text("Row 3 of the events: C2")
    saved = tmp_path / "result.json"
    download(tab, "JSON").save_as(saved)

    press(tab, "Use as the previous plan")
    tab.get_by_label("Plan as of").fill("2027-03-08")
    ask(tab)
    expect(tab.get_by_role("group", name="The visits that changed")).to_contain_text("Missed; 5 days later")
    with download(tab, "Changes").path().open(encoding="utf-8-sig", newline="") as table:
        (moved,) = csv.DictReader(table)
    assert (moved["subject"], moved["old_date"], moved["new_date"]) == ("C1", "2027-03-03", "2027-03-08")
    _, order = json.loads(download(tab, "FHIR transaction").path().read_text())["entry"]
    assert order["request"]["url"].endswith(moved["visit_id"])
    assert order["resource"]["occurrenceDateTime"] == moved["new_date"]

    press(tab, "Remove previous plan")
    tab.get_by_label("Or a saved result").set_input_files(saved)
    expect(part(tab, "/previous")).to_contain_text("A saved result, as of 2027-03-01.")
    press(tab, "Copy as curl")
    job = curl(tab.get_by_label("This request as curl").input_value(), site, tmp_path)
    assert job["result"]["totals"]["changes"]["missed"] == 1


def test_a_fhir_file_goes_in(tab, tmp_path):
    opened(tab, "rosters")
    file = tmp_path / "patients.ndjson"
    file.write_text('{"resourceType": "Patient", "id": "p1", "birthDate": "2026-11-04"}\n')
    tab.get_by_label("Model", exact=True).select_option("Set interval")
    tab.get_by_label("Upload a CSV, XLSX or FHIR file").set_input_files(file)
    ask(tab)
    expect(part(tab, "/fhir/code").locator(".error")).to_contain_text("needs the code")
    press(tab, "Add code")
    at(tab, "/fhir/code/code").fill("73761001")
    tab.get_by_label("Plan as of").fill("2027-03-01")
    ask(tab)
    assert answered(tab).startswith("Begin on 4 May 2027")
    expect(tab.get_by_role("group", name="How the file was read")).to_contain_text("Patient.birthDate")


def test_findings_are_typed_into_their_model_and_into_a_plan(tab):
    opened(tab, "surveillance/optimize")
    at(tab, "/rates/0/from").fill("claer")
    ask(tab)
    expect(tab.locator("#fields")).to_contain_text("is not a state")
    assert at(tab, "/rates/0/from").get_attribute("aria-invalid") == "true"
    at(tab, "/rates/0/from").fill("clear")
    press(tab, "Add another to history")
    tab.get_by_label("Time, no. 4").fill("62")
    tab.get_by_label("Finding, no. 4").fill("treatable")
    tab.locator("summary", has_text="initial").click()
    at(tab, "/initial new").fill("early")
    tab.keyboard.press("Enter")
    at(tab, "/initial/early").fill("1")
    assert ask(tab).post_data_json["initial"] == {"early": 1}
    assert answered(tab) == "Inspect now, at age 62."

    opened(tab, "plans")
    for model, chart in (("Surveillance", "The findings so far"), ("Trend", "The readings and the forecast")):
        at(tab, "/model").select_option(model)
        ask(tab)
        assert answered(tab).startswith("Inspect PUMP-7 on")
        expect(tab.locator("#report")).to_contain_text(chart)
        expect(tab.locator("#report .warnings")).to_have_count(0)


def test_a_target_offers_the_models_own_metrics(tab):
    opened(tab, "hidden-failure/optimize")
    tab.locator("summary", has_text="search").click()
    press(tab, "Add target")
    assert at(tab, "/search/target/metric").locator("option").count() == 5  # with the blank one
    at(tab, "/search/target/metric").select_option("expected_downtime")
    at(tab, "/search/target/at_most").fill("10")
    ask(tab)
    expect(tab.locator("#answer:not(.outdated) #report")).to_contain_text("The target is met")
