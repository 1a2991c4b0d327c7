// The page: which situation is open, the request being edited, and what the buttons do.

import * as answer from "./answer.js";
import * as api from "./api.js";
import { button, byId, element } from "./dom.js";
import { Draft, pathOf } from "./draft.js";
import { clearErrors, sentence, showErrors, typingErrors } from "./errors.js";
import { Form } from "./form.js";
import { blankProblem, bodyToSend, carriedOver, dropExampleOptions, followModel, loadRoutes, routes, schemaFor, USES } from "./routes.js";
import { isObject } from "./schemas.js";

const VERBS = { optimize: "Find the best", evaluate: "Evaluate my own", simulate: "Simulate", groups: "By risk group" };

const bodies = new Map(); // the last one at each route, so that going back loses nothing
let route = null;
let draft = null;
let policyFound = null;
let exampleOptions = {}; // set aside while a file is chosen, for when the example's data comes back

const modelOf = (name) => (name.split("/")[1] in VERBS ? name.split("/")[0] : null);
const titleOf = (name) => document.querySelector(`.cards a[href="#${name}"] b`).textContent;
const isJsonShown = () => !byId("json-view").hidden;
const chosenFile = () => byId("file").files[0];

function changed() {
  policyFound = null;
  byId("curl-view").hidden = true;
  byId("copied").textContent = "";
  answer.markOutdated();
}

function drawForm(focus) {
  const form = new Form(draft, drawForm);
  const fields = form.fields(schemaFor(route, draft.body, Boolean(chosenFile())), []);
  byId("fields").replaceChildren(element("div", {}, fields));
  if (focus) byId(focus)?.focus();
}

/** A file of events goes only with a file of subjects. */
function showFiles() {
  byId("no-file").hidden = !chosenFile();
  byId("events-upload").hidden = !(route.takesEvents && chosenFile());
  if (!chosenFile()) byId("events").value = "";
  byId("no-events").hidden = !byId("events").files.length;
}

function begin(body) {
  draft = new Draft(body, changed);
  byId("file").value = "";
  exampleOptions = {};
  forgetErrors();
  changed();
  showView(false);
}

function showView(asJson) {
  showFiles();
  byId("json-view").hidden = !asJson;
  byId("fields").hidden = asJson;
  byId("as-json").ariaPressed = asJson;
  byId("as-form").ariaPressed = !asJson;
  if (!asJson) return drawForm();
  byId("fields").replaceChildren();
  byId("json").value = JSON.stringify(draft.body, null, 2);
}

function forgetErrors() {
  clearErrors(byId("request"));
  byId("problem").textContent = byId("key-error").textContent = "";
}

function reportErrors(errors) {
  const { first, unplaced } = showErrors(byId("request"), errors, isJsonShown() ? byId("json-view") : null);
  const marked = errors.length - unplaced.length;
  const lines = unplaced.map(({ pointer, detail }) => sentence(pointer ? `${pointer}: ${detail}` : detail));
  if (marked) lines.unshift(marked === 1 ? "One thing needs correcting: it is marked above." : `${marked} things need correcting: they are marked above.`);
  byId("problem").textContent = lines.join(" ");
  first?.focus({ preventScroll: true });
  first?.scrollIntoView({ block: first.tagName === "FIELDSET" ? "start" : "center" });
}

/** Takes in the JSON text if that is what is shown, and says what is wrong with it if it cannot. */
function readJson() {
  forgetErrors();
  if (!isJsonShown()) return true;
  try {
    const body = JSON.parse(byId("json").value);
    if (!isObject(body)) throw new Error("write an object, in { }");
    draft = new Draft(body, changed);
    return true;
  } catch (error) {
    reportErrors([{ pointer: "", detail: `this is not a request in JSON: ${error.message}` }]);
    return false;
  }
}

function request() {
  if (!readJson()) return null;
  const errors = typingErrors(byId("fields"));
  if (errors.length) {
    reportErrors(errors);
    return null;
  }
  const files = { file: chosenFile(), events: byId("events").files[0] };
  return { route: route.name, body: bodyToSend(route, draft.body, Boolean(files.file)), ...files };
}

async function run({ isAsked }) {
  const asked = request();
  if (!asked) return;
  const sent = JSON.stringify(draft.body);
  if (isAsked && matchMedia("(max-width: 62rem)").matches) byId("answer").focus();
  else if (isAsked && byId("answer").getBoundingClientRect().top < 0) byId("answer").scrollIntoView();
  try {
    const job = await answer.run(asked, route.formats.filter((format) => format !== "fhir-transaction" || asked.body.programme));
    if (job && JSON.stringify(draft.body) === sent) policyFound = job.result?.policy;
    if (job?.result) offerUses(JSON.parse(sent), job.result);
    if (job && "previous" in route.schema.properties) offerNextRun(job);
    if (job && isAsked) byId("answer").scrollTop = 0;
    if (job && document.activeElement === byId("answer")) byId("answer").scrollIntoView();
  } catch (problem) {
    if (problem.status === 401) askForKey();
    else reportErrors(problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.message }]);
  }
}

/** Links that take a fit into the models that can use it. */
function offerUses(body, result) {
  const link = ({ to, fields, options = [] }) => {
    const fitted = Object.fromEntries(Object.entries(fields).map(([field, from]) => [field, result[from]]));
    const assumed = Object.fromEntries(options.filter((name) => body[name]).map((name) => [name, body[name]]));
    const onclick = () => bodies.set(to, { ...(bodies.get(to) ?? routes.get(to).example), ...fitted, ...assumed });
    return element("a", { href: `#${to}`, onclick }, titleOf(to));
  };
  const uses = USES[route.name];
  const label = Object.keys(result.hazard_ratios ?? {}).length ? "Use this fit, with every covariate at 0, in" : "Use this fit in";
  if (uses) byId("downloads").append(element("p", {}, element("span", {}, label), uses.map(link)));
}

function offerNextRun(job) {
  const onclick = () => {
    if (!readJson()) return;
    draft.set(["previous"], { job: job.id });
    showView(isJsonShown());
    byId("/as_of")?.focus();
  };
  byId("downloads").append(element("p", {}, button("Use as the previous plan", onclick)));
}

function askForKey() {
  const message = api.currentKey() ? "This key was not accepted." : "This service needs an API key.";
  byId("key-error").textContent = message;
  answer.clear(`${message} Enter one at the top of the page.`);
  byId("access").open = true;
  byId("key").focus();
}

async function copyAsCurl() {
  const asked = request();
  if (!asked) return;
  byId("curl").value = api.asCurl(asked);
  byId("curl-view").hidden = false;
  byId("curl").scrollIntoView({ block: "center" });
  try {
    await navigator.clipboard.writeText(byId("curl").value);
    byId("copied").textContent = "Copied.";
  } catch {
    byId("curl").select(); // there is no clipboard over plain HTTP
    byId("copied").textContent = "The command is selected: copy it.";
  }
}

function navigate() {
  const [from, to] = [route, routes.get(location.hash.slice(1))];
  if (from && readJson()) {
    restoreExampleOptions();
    bodies.set(from.name, draft.body);
  }
  route = to;
  answer.clear();
  byId("situations").hidden = Boolean(to);
  byId("workspace").hidden = !to;
  document.title = "nextcheck";
  if (!to) return from && byId("situations").querySelector("h1").focus();
  const model = modelOf(to.name);
  const isSibling = from && model && model === modelOf(from.name) && ![from, to].some((each) => each.name.endsWith("/groups"));
  showHeading(model);
  const last = bodies.get(to.name) ?? to.example;
  begin(isSibling ? carriedOver(from, draft.body, to, last, policyFound) : last);
  scrollTo(0, 0);
  byId("title").focus();
  run({ isAsked: false });
}

function showHeading(model) {
  byId("title").textContent = titleOf(model ? `${model}/optimize` : route.name);
  byId("purpose").textContent = route.summary;
  document.title = `${byId("title").textContent} · nextcheck`;
  const verbs = Object.keys(VERBS).filter((verb) => routes.has(`${model}/${verb}`));
  const link = (verb) => element("a", { href: `#${model}/${verb}`, "aria-current": route.name === `${model}/${verb}` && "page" }, VERBS[verb]);
  byId("verbs").replaceChildren(...verbs.map(link));
  byId("verbs").hidden = !model;
  byId("upload").hidden = !route.fileFills;
  byId("file-label").textContent = route.readsFhir ? "Upload a CSV, XLSX or FHIR file" : "Upload a CSV or XLSX file";
  byId("file").accept = byId("events").accept + (route.readsFhir ? ",.json,.ndjson,.jsonl" : "");
  byId("file-help").textContent = `${route.fileHelp?.replaceAll("`", "")} It takes the place of the ${route.fileFills} below.`;
}

function listen() {
  const on = (id, type, handle) => byId(id).addEventListener(type, handle);
  on("request", "submit", (event) => {
    event.preventDefault();
    run({ isAsked: true });
  });
  on("key-form", "submit", (event) => {
    event.preventDefault();
    byId("key-error").textContent = "";
    byId("access").open = false;
    byId("access").querySelector("summary").focus();
    if (route) run({ isAsked: false });
  });
  on("key", "input", () => api.useKey(byId("key").value.trim()));
  on("as-json", "click", () => readJson() && showView(true));
  on("as-form", "click", () => readJson() && showView(false));
  on("json", "input", changed);
  on("copy", "click", copyAsCurl);
  on("cancel", "click", answer.cancel);
  on("reset", "click", () => {
    begin(route.example);
    run({ isAsked: false });
  });
  on("file", "change", fileChanged);
  on("no-file", "click", () => {
    byId("file").value = "";
    byId("file").focus();
    fileChanged();
  });
  on("events", "change", eventsChanged);
  on("no-events", "click", () => {
    byId("events").value = "";
    byId("events").focus();
    eventsChanged();
  });
  // Caught on its way down, while the draft still holds the model that is being left.
  byId("fields").addEventListener("input", modelChanged, { capture: true });
  addEventListener("hashchange", navigate);
}

function fileChanged() {
  changed();
  if (!readJson()) {
    byId("file").value = ""; // or it would be sent with the example's options once the JSON is corrected
    return;
  }
  if (chosenFile()) Object.assign(exampleOptions, dropExampleOptions(route, draft.body));
  else restoreExampleOptions();
  showView(isJsonShown());
}

function eventsChanged() {
  changed();
  showFiles();
}

function restoreExampleOptions() {
  for (const [name, value] of Object.entries(exampleOptions)) draft.body[name] ??= value;
  exampleOptions = {};
}

function modelChanged(event) {
  const { id, value } = event.target;
  if (!/^(\/classes\/[^/]*)?\/model$/.test(id)) return;
  event.stopPropagation();
  const path = pathOf(id);
  const previous = draft.get(path);
  draft.set(path, value || undefined);
  if (id === "/model") followModel(route, draft.body, previous);
  else draft.set([...path.slice(0, -1), "problem"], blankProblem(value));
  drawForm(id);
}

try {
  byId("key").value = api.currentKey();
  await loadRoutes();
  listen();
  navigate();
} catch (error) {
  Object.assign(byId("start-error"), { hidden: false, textContent: `The page could not start. ${error.message}` });
}
