// The answer's pane: progress, the report, and downloads.

import * as api from "./api.js";
import { button, byId, element, save } from "./dom.js";

const FORMATS = {
  html: ["Report", "html"],
  svg: ["Chart", "svg"],
  csv: ["CSV", "csv"],
  visits: ["Every visit", "visits.csv"],
  changes: ["Changes", "changes.csv"],
  xlsx: ["Excel", "xlsx"],
  ics: ["Calendar", "ics"],
  fhir: ["FHIR", "fhir.json"],
  "fhir-transaction": ["FHIR transaction", "transaction.json"],
  json: ["JSON", "json"],
};
const UPLOADING = "Uploading…";
const STALE = "The numbers have changed since this report. Get the answer again to bring it up to date.";

let running = null;
let isCurrent = false;

function showStatus(text, { isQuiet = false, isStale = false } = {}) {
  byId("status").textContent = text;
  byId("state").className = isQuiet ? "unseen" : isStale ? "stale" : "";
}

function showProgress(text, done, total) {
  if (byId("status").textContent !== text) showStatus(text);
  const bar = byId("progress");
  bar.hidden = false;
  byId("cancel").hidden = !running.id && text !== UPLOADING; // in between, a job may exist whose id is not yet known
  if (total > 0 && done > 0) Object.assign(bar, { max: total, value: done });
  else bar.removeAttribute("value");
}

function hideProgress() {
  byId("progress").hidden = byId("cancel").hidden = true;
  running = null;
}

export function clear(text = "") {
  running?.stop.abort();
  hideProgress();
  byId("report").replaceChildren();
  byId("downloads").hidden = true;
  byId("answer").classList.remove("outdated");
  showStatus(text);
}

/** A report must never pass for the answer to numbers that it was not made from. */
export function markOutdated() {
  isCurrent = false;
  if (running || !byId("report").firstChild) return;
  byId("answer").classList.add("outdated");
  byId("downloads").hidden = true;
  if (byId("status").textContent !== STALE) showStatus(STALE, { isStale: true });
}

export async function cancel() {
  const id = running?.id;
  clear("Cancelled.");
  byId("run").focus();
  if (id) await api.cancel(id).catch((problem) => showStatus(`It may still be running. ${problem.message}`));
}

/** Resolves to the job, or to null if it was cancelled or overtaken by another. Rejects with a Problem. */
export async function run(request, formats) {
  running?.stop.abort();
  const mine = (running = { stop: new AbortController(), id: null });
  const { signal } = mine.stop;
  isCurrent = true;
  byId("answer").classList.add("outdated");
  byId("downloads").hidden = true;
  showProgress("Working…");
  try {
    const job = await api.solve(request, {
      signal,
      onUpload: (done, total) => showProgress(done < total ? UPLOADING : "Reading the file…", done < total && done, total),
      onJob: ({ id, status, progress }) => {
        mine.id = id;
        showProgress(status === "queued" ? "Waiting for its turn…" : "Working…", progress.done, progress.total);
      },
    });
    signal.throwIfAborted();
    if (job.status !== "succeeded") {
      clear("Cancelled.");
      return null;
    }
    showProgress("Writing the report…");
    const page = await (await api.resultOf(job.id, "html", signal)).text();
    signal.throwIfAborted();
    hideProgress();
    show(page, job, formats);
    if (!isCurrent) markOutdated();
    return job;
  } catch (error) {
    if (signal.aborted) return null;
    clear("There is no answer yet.");
    throw error;
  }
}

function show(page, job, formats) {
  const report = new DOMParser().parseFromString(page, "text/html").querySelector("article");
  for (const heading of report.querySelectorAll("h1, h2")) heading.ariaLevel = Number(heading.tagName[1]) + 1;
  byId("report").replaceChildren(report);
  byId("answer").classList.remove("outdated");
  showStatus(report.querySelector("h1").textContent, { isQuiet: true });
  const download = (format) => async () => {
    try {
      save(await api.resultOf(job.id, format), `nextcheck-${job.route.replace("/", "-")}.${FORMATS[format][1]}`);
    } catch (problem) {
      showStatus(problem.message);
    }
  };
  const offered = Object.keys(FORMATS).filter((format) => formats.includes(format));
  byId("downloads").replaceChildren(
    element("span", {}, "Download"),
    ...offered.map((format) => button(FORMATS[format][0], download(format), { "aria-label": `Download ${FORMATS[format][0]}` })),
    button("Print", () => print(), { class: "quiet" }),
  );
  byId("downloads").hidden = false;
}
