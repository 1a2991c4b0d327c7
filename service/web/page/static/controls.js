// Boxes for single values. One that cannot read its text says so through its validity, and nothing is sent.

import { element } from "./dom.js";
import { pointerOf } from "./draft.js";
import { isNumeric, labelOf, resolve } from "./schemas.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

const asNumber = (text) => (NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : text);

function notANumber(value) {
  if (typeof value !== "string") return "";
  if (value.endsWith("%")) return `"${value}" is a percentage: write a share, such as 0.9 for 90%`;
  return `"${value}" is not a number: write one such as 1500 or 0.25, with no comma in it`;
}

/** `read` turns the text into a value, and `validate` says what is wrong with a value, if anything. */
function box(tag, attributes, draft, schema, path, { text, read, validate = () => "" }) {
  const made = element(tag, { id: pointerOf(path), autocomplete: "off", spellcheck: "false", ...attributes });
  made.value = text;
  made.setCustomValidity(validate(draft.get(path)));
  made.addEventListener("input", () => {
    const typed = made.value.trim();
    const value = typed ? read(typed) : schema.nullable ? null : undefined;
    made.setCustomValidity(validate(value));
    draft.set(path, value);
  });
  return made;
}

export function scalar(draft, schema, path, attributes = {}) {
  const value = draft.get(path);
  if (schema.enum) return choice(draft, schema, path, attributes);
  const text = String(value ?? "");
  const placeholder = schema.default;
  if (isNumeric(schema)) {
    const options = { text, read: asNumber, validate: notANumber };
    return box("input", { class: "number", placeholder, ...attributes }, draft, schema, path, options);
  }
  const hint = schema.format === "date" ? "YYYY-MM-DD" : (placeholder ?? schema.examples?.join(", "));
  return box("input", { placeholder: hint, ...attributes }, draft, schema, path, { text, read: String });
}

function choice(draft, schema, path, attributes) {
  const chosen = draft.get(path) ?? schema.default;
  const options = schema.enum.map((each) => element("option", { value: each, selected: each === chosen }, labelOf(each)));
  if (chosen == null || schema.nullable) options.unshift(element("option", { value: "" }, schema.blankLabel ?? (schema.nullable ? "Automatic" : "")));
  const oninput = (event) => draft.set(path, event.target.value || undefined);
  return element("select", { id: pointerOf(path), oninput, ...attributes }, options);
}

export function checkbox(draft, schema, path) {
  const onchange = (event) => draft.set(path, event.target.checked);
  return element("input", { id: pointerOf(path), type: "checkbox", checked: draft.get(path) ?? schema.default, onchange });
}

/** A comma separates numbers only with a space after it, since "1,500" could mean three things. */
export function series(draft, schema, path, attributes = {}) {
  const areNumbers = isNumeric(resolve(schema.items));
  const areDates = resolve(schema.items).format === "date";
  const between = areNumbers ? /,?\s+|;|,$/ : areDates ? /[\s,;]+/ : /\s*[,;]\s*/;
  const parts = (text) => text.replace(/^\[|\]$/g, "").split(between).filter(Boolean);
  const placeholder = areNumbers ? "Numbers, with spaces between" : areDates ? "YYYY-MM-DD, …" : "With commas between";
  return box("input", { placeholder, ...attributes }, draft, schema, path, {
    text: (draft.get(path) ?? []).join(", "),
    read: (text) => parts(text).map(areNumbers ? asNumber : String),
    validate: (values) => (areNumbers && values?.map(notANumber).find(Boolean)) || "",
  });
}

export function checkboxes(draft, schema, path) {
  const all = resolve(schema.items).enum;
  const chosen = draft.get(path) ?? schema.default ?? [];
  const boxes = all.map((each) => element("input", { type: "checkbox", checked: chosen.includes(each) }));
  const onchange = () => {
    const checked = all.filter((_, index) => boxes[index].checked);
    draft.set(path, checked.length || !schema.nullable ? checked : undefined);
  };
  const labels = boxes.map((each, index) => element("label", {}, each, labelOf(all[index])));
  return element("div", { class: "checkboxes", onchange }, labels);
}

/** For what has no form of its own. Text that is not JSON is kept as a string, so that it is not lost. */
export function json(draft, schema, path, attributes = {}, isOneLine = false) {
  const value = draft.get(path);
  const isBlank = value === undefined || (isOneLine && value === null);
  const text = isBlank ? "" : typeof value === "string" ? value : JSON.stringify(value, null, isOneLine ? 0 : 1);
  const read = (typed) => {
    try {
      return JSON.parse(typed);
    } catch {
      return typed;
    }
  };
  const validate = (each) => (typeof each === "string" && /^[[{]/.test(each) ? "this is not valid JSON" : "");
  if (isOneLine) return box("input", { placeholder: "JSON", ...attributes }, draft, schema, path, { text, read, validate });
  const rows = Math.min(text.split("\n").length + 1, 12);
  return box("textarea", { rows, placeholder: "JSON", ...attributes }, draft, schema, path, { text, read, validate });
}

export const jsonLine = (draft, schema, path, attributes) => json(draft, schema, path, attributes, true);

/** The name of an entry to add. Until it is added, the request is not sent, since it would go without it. */
export function newName(id, placeholder, onEnter) {
  const oninput = ({ target }) => target.setCustomValidity(target.value.trim() && 'press "Add", or empty this box');
  const onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    onEnter();
  };
  return element("input", { id, placeholder, autocomplete: "off", spellcheck: "false", oninput, onkeydown });
}
