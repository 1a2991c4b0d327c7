// The field `previous`: the id of a job, or a result that was saved as JSON.

import * as controls from "./controls.js";
import { element } from "./dom.js";
import { isObject } from "./schemas.js";

const PATH = ["previous"];
const JOB = { type: "string", description: "The id at the foot of last time's report." };
const ABOUT = { nullable: true, description: "Its visits keep their ids and, where they can, their dates." };

export function previousField(form) {
  const value = form.draft.get(PATH);
  const label = "Previous plan";
  if (value != null && !(isObject(value) && "job" in value)) {
    const day = (value.result ?? value).run?.as_of;
    return form.group(ABOUT, PATH, label, element("p", {}, `A saved result${day ? `, as of ${day}` : ""}.`));
  }
  const job = form.single(controls.scalar, JOB, [...PATH, "job"], "Job");
  job.addEventListener("input", () => form.draft.get([...PATH, "job"]) ?? form.draft.set(PATH, undefined));
  return form.group(ABOUT, PATH, label, job, savedResult(form));
}

function savedResult(form) {
  const id = "/previous/file";
  const onchange = async ({ target }) => {
    target.setCustomValidity("");
    if (!target.files.length) return;
    const result = await target.files[0].text().then(JSON.parse).catch(() => null);
    if (!isObject(result)) {
      target.setCustomValidity("this file is no saved result: choose one that was downloaded as JSON");
      return target.reportValidity();
    }
    form.draft.set(PATH, result);
    form.redraw("/previous remove");
  };
  return element(
    "div",
    { class: "field", "data-pointer": id },
    element("label", { for: id }, "Or a saved result"),
    element("input", { id, type: "file", accept: ".json", onchange }),
  );
}
