// Puts each message beside the field that its JSON Pointer names, or the nearest one that holds it.

import { element } from "./dom.js";

const CONTROLS = "input, select, textarea";

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

export function clearErrors(root) {
  for (const message of root.querySelectorAll(".error[data-for]")) message.remove();
  for (const control of root.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.setAttribute("aria-describedby", control.getAttribute("aria-describedby").replace(/ ?error-\d+/g, ""));
  }
}

/** What the boxes themselves cannot read. */
export const typingErrors = (root) =>
  [...root.querySelectorAll(CONTROLS)]
    .filter((control) => control.validity.customError)
    .map((control) => ({ pointer: control.id, detail: control.validationMessage }));

/** Returns what to focus, and the errors that no field shows. `fallback` is a field that takes all of those. */
export function showErrors(root, errors, fallback = null) {
  const parts = new Map([...root.querySelectorAll("[data-pointer]")].map((part) => [part.dataset.pointer, part]));
  const unplaced = [];
  let first = null;
  errors.forEach(({ pointer, detail }, index) => {
    let near = pointer;
    while (near && !parts.has(near)) near = near.slice(0, near.lastIndexOf("/"));
    const part = parts.get(near) ?? fallback;
    if (!part) return unplaced.push({ pointer, detail });
    const [isGroup, isCell] = [part.tagName === "FIELDSET", part.tagName === "TD"];
    const control = isGroup ? part : part.querySelector(CONTROLS);
    const place = isCell ? control.getAttribute("aria-label") : placeWithin(part, pointer.slice(near.length));
    const text = sentence(place ? `${place}: ${detail}` : detail);
    const message = element("p", { class: "error", id: `error-${index}`, "data-for": pointer }, text);
    if (isCell) part.closest(".grid").after(message);
    else if (isGroup) part.querySelector("legend").after(message);
    else part.append(message);
    control.setAttribute("aria-invalid", "true");
    control.setAttribute("aria-describedby", `${control.getAttribute("aria-describedby") ?? ""} ${message.id}`.trim());
    for (let fold = part.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    first ??= control;
  });
  return { first, unplaced };
}

/** Names what a pointer leads to inside a part. A matrix's messages name their row themselves, counting from 0. */
function placeWithin(part, rest) {
  if (!/^\/\d+$/.test(rest)) return rest;
  return part.querySelector("th[scope=row]") ? "" : `no. ${Number(rest.slice(1)) + 1}`;
}
