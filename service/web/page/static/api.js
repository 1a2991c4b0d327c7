// Talking to the service. Addresses are relative, so that it works under any prefix.

const KEY = "nextcheck-key";
let key = stored(() => sessionStorage.getItem(KEY)) ?? "";

/** Some browsers forbid storage; the key then lasts as long as the page. */
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export const currentKey = () => key;

export function useKey(text) {
  key = text;
  stored(() => sessionStorage.setItem(KEY, text));
}

/** A problem document, or an error of the same shape. */
export class Problem extends Error {
  constructor({ status = 0, detail, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }
}

/** Resolves to the answer's body as a Blob. XMLHttpRequest, unlike fetch, tells how far an upload has come. */
function send(method, path, { body, headers = {}, signal, onUpload } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    if (/[^ -~]/.test(key)) throw new Problem({ status: 401, detail: "This cannot be an API key." });
    const request = new XMLHttpRequest();
    request.open(method, path);
    request.responseType = "blob";
    if (key) request.setRequestHeader("Authorization", `Bearer ${key}`);
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    if (onUpload) request.upload.onprogress = (event) => onUpload(event.loaded, event.total);
    request.onload = async () => (request.status < 400 ? resolve(request.response) : reject(await problemIn(request)));
    request.onerror = () => {
      const cure = body instanceof FormData ? " If the file has changed since you chose it, choose it again." : "";
      reject(new Problem({ detail: `The service cannot be reached: check that it is running.${cure}` }));
    };
    request.onabort = () => reject(signal?.reason);
    signal?.addEventListener("abort", () => request.abort());
    request.send(body);
  });
}

async function problemIn({ status, response }) {
  const document = await response.text().then(JSON.parse).catch(() => null);
  return new Problem({ detail: `The service answered with status ${status}.`, ...document, status });
}

/** The job without its result, which comes last and may be tens of megabytes that the page has no use for. */
async function jobIn(blob) {
  const head = await blob.slice(0, 262_144).text();
  const end = head.indexOf(',"result":');
  return JSON.parse(blob.size > 262_144 && end > 0 ? `${head.slice(0, end)}}` : await blob.text());
}

export const getJson = async (path) => JSON.parse(await (await send("GET", path)).text());
export const resultOf = (id, format, signal) => send("GET", `v1/jobs/${id}/result?format=${format}`, { signal });
export const cancel = (id) => send("POST", `v1/jobs/${id}/cancel`);

/** Resolves to the job once it has ended. `onJob` hears of it while it is open. */
export async function solve({ route, body, file, events }, { signal, onUpload, onJob }) {
  const headers = { Prefer: "wait=1" };
  let sent = JSON.stringify(body);
  if (file) {
    const form = new FormData();
    form.append("plan", sent);
    form.append("file", file);
    if (events) form.append("events", events);
    sent = form;
  } else {
    headers["Content-Type"] = "application/json";
  }
  let job = await jobIn(await send("POST", `v1/${route}`, { body: sent, headers, signal, onUpload: file && onUpload }));
  for (let misses = 0; job.status === "queued" || job.status === "running"; ) {
    signal.throwIfAborted();
    onJob(job);
    try {
      job = await jobIn(await send("GET", `v1/jobs/${job.id}`, { headers: { Prefer: "wait=1" }, signal }));
      misses = 0;
    } catch (error) {
      if (![0, 429, 502, 503, 504].includes(error?.status) || ++misses > 30) throw error;
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
  if (job.error) throw new Problem(job.error);
  return job;
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** For a POSIX shell. The key is named and never written out, since commands get pasted into chats and tickets. */
export function asCurl({ route, body, file, events }) {
  const lines = [`curl --globoff ${quoted(new URL(`v1/${route}`, location.href).href)}`, "-H 'Prefer: wait=60'"];
  if (key) lines.push('-H "Authorization: Bearer $NEXTCHECK_API_KEY"');
  if (file) {
    lines.push(`--form-string ${quoted(`plan=${JSON.stringify(body)}`)}`);
    for (const [part, each] of Object.entries({ file, events })) {
      if (each) lines.push(`-F ${quoted(`${part}=@"${each.name.replace(/[\\"]/g, "\\$&")}"`)}`);
    }
  } else {
    lines.push("-H 'Content-Type: application/json'", `--data-raw ${quoted(JSON.stringify(body))}`);
  }
  return lines.join(" \\\n  ");
}
