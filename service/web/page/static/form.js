// A form for any schema. Each part carries its JSON Pointer, which is how an error finds its field.

import * as controls from "./controls.js";
import { button, element } from "./dom.js";
import { pointerOf } from "./draft.js";
import { blank, fits, helpOf, isMap, isNumeric, isScalar, labelOf, resolve, tagOf } from "./schemas.js";

const MAX_ROWS = 60;
const MAX_COLUMNS = 6;
const FEW_FIELDS = 3;
const LONG_HELP = 70;

const help = (text, id) => text && element("p", { class: "help", id }, text);
const isSeries = (schema) => schema.type === "array" && isScalar(resolve(schema.items)) && !resolve(schema.items).enum;

export class Form {
  /** `redraw(id)` builds the form again after a change of structure, and puts the focus on that id. */
  constructor(draft, redraw) {
    this.draft = draft;
    this.redraw = redraw;
  }

  /** The fields of an object: those in use, and the rest under "More options". */
  fields(schema, path, rare = null) {
    const value = this.draft.get(path) ?? {};
    const known = Object.keys(schema.properties).filter((name) => !(name === "type" && tagOf(schema)));
    const unknown = Object.keys(value).filter((name) => !Object.hasOwn(schema.properties, name));
    const key = `${pointerOf(path)} ${schema.title}`;
    if (!this.draft.collapsed.has(key)) {
      const unused = known.filter((name) => !(name in value) && !schema.required?.includes(name));
      const showsAll = known.length <= FEW_FIELDS || unused.length === known.length;
      this.draft.collapsed.set(key, rare ? unused.filter((name) => rare.includes(name)) : showsAll ? [] : unused);
    }
    const collapsed = known.filter((name) => this.draft.collapsed.get(key).includes(name));
    const make = (name) => {
      const own = Object.hasOwn(schema.properties, name) ? resolve(schema.properties[name]) : {};
      return !own.hidden && this.field(own, [...path, name], labelOf(name));
    };
    const isRare = (name) => Boolean(rare?.includes(name));
    const used = known.filter((name) => !collapsed.includes(name)).sort((a, b) => isRare(a) - isRare(b));
    const shown = [...used, ...unknown].map(make);
    const more = collapsed.filter((name) => !schema.properties[name].hidden);
    if (!more.length) return shown;
    const ontoggle = (event) => this.draft.opened[event.target.open ? "add" : "delete"](key);
    const open = this.draft.opened.has(key) || more.some((name) => value[name] != null);
    const names = more.map((name) => labelOf(name).replace(/^.[a-z]/, (start) => start.toLowerCase())).join(", ");
    const summary = element("summary", {}, "More options ", element("span", {}, names));
    return [shown, element("details", { open, ontoggle }, summary, more.map(make))];
  }

  field(schema, path, label) {
    if (schema.draw) return schema.draw(this);
    const value = this.draft.get(path);
    const isStructure = schema.properties || schema.variants?.some(tagOf) || resolve(schema.items).properties;
    if (!fits(schema, value)) return this.single(controls.json, schema, path, label);
    if (value == null && schema.nullable && isStructure && schema.variants?.every(tagOf) !== false) {
      const add = this.action(`Add ${label.toLowerCase()}`, path, "add", () => blank(schema), `${pointerOf(path)} remove`);
      return this.group(schema, path, label, add);
    }
    if (schema.variants) return this.union(schema, path, label);
    if (schema.properties) return this.group(schema, path, label, this.fields(schema, path));
    if (isMap(schema)) return this.group(schema, path, label, this.map(schema, path, label));
    if (schema.type === "boolean") return this.single(controls.checkbox, schema, path, label, "checkbox");
    if (isScalar(schema)) return this.single(controls.scalar, schema, path, label, "short");
    if (isSeries(schema)) return this.single(controls.series, schema, path, label);
    if (schema.type === "array") return this.group(schema, path, label, this.list(schema, path, label));
    return this.single(controls.json, schema, path, label);
  }

  single(control, schema, path, label, kind = "") {
    const pointer = pointerOf(path);
    const made = control(this.draft, schema, path);
    const about = help(helpOf(schema), `${pointer}:help`);
    if (about) made.setAttribute("aria-describedby", about.id);
    const attributes = { class: `field ${kind} ${helpOf(schema).length > LONG_HELP ? "wordy" : ""}`, "data-pointer": pointer };
    return element("div", attributes, element("label", { for: pointer }, label), made, about);
  }

  group(schema, path, label, ...content) {
    const isRemovable = schema.nullable && this.draft.get(path) != null && !resolve(schema.items).enum;
    const remove = isRemovable && this.action(`Remove ${label.toLowerCase()}`, path, "remove", () => undefined, `${pointerOf(path)} add`);
    const attributes = { "data-pointer": pointerOf(path), tabindex: "-1" };
    return element("fieldset", attributes, element("legend", {}, label), help(helpOf(schema)), content, remove);
  }

  /** A button that replaces the value at `path` with what `change` makes of it. */
  action(text, path, name, change, focus, attributes = {}) {
    const id = `${pointerOf(path)} ${name}`;
    const onclick = () => {
      this.draft.set(path, change(this.draft.get(path)));
      this.redraw(focus ?? id);
    };
    return button(text, onclick, { id, class: "quiet", ...attributes });
  }

  union(schema, path, label) {
    const { variants } = schema;
    const value = this.draft.get(path);
    const chosen = variants.find((each) => value != null && fits(each, value)) ?? variants[0];
    const isTagged = variants.every(tagOf);
    const shared = Object.keys(chosen.properties ?? {}).filter((name) => variants.every((each) => each.properties?.[name]));
    const id = `${pointerOf(path)}/type`;
    const onchange = (event) => {
      const next = blank(variants[event.target.selectedIndex]);
      for (const name of shared) if (name !== "type" && value?.[name] !== undefined) next[name] = value[name];
      this.draft.set(path, next);
      this.redraw(id);
    };
    const options = variants.map((each) => element("option", { selected: each === chosen }, variantName(each)));
    const about = chosen.properties && help(helpOf(chosen), `${id}:help`);
    const picker = element(
      "div",
      { class: "field short", "data-pointer": id },
      element("label", { for: id }, isTagged ? "Type" : "Given as"),
      element("select", { id, onchange, "aria-describedby": about && about.id }, options),
      about,
    );
    if (tagOf(chosen) && value == null) this.draft.set(path, blank(chosen));
    const inner = chosen.properties
      ? this.fields(chosen, path, shared)
      : this.field({ ...chosen, default: schema.default, nullable: schema.nullable }, path, isScalar(chosen) ? "Value" : "Values");
    return this.group({ ...schema, nullable: schema.nullable && isTagged }, path, label, picker, inner);
  }

  list(schema, path, label) {
    const item = resolve(schema.items);
    const items = this.draft.get(path) ?? [];
    if (item.enum) return controls.checkboxes(this.draft, schema, path);
    if (items.length > MAX_ROWS) return help(`${items.length.toLocaleString("en")} entries: edit them as JSON.`);
    const pair = schema["x-pair"];
    if (item.type === "array" && !pair) return this.matrix(resolve(item.items), path, label, items);
    const without = (index) => (all) => all.filter((_, place) => place !== index);
    const removal = (text, index) =>
      this.action(text, path, `remove ${index}`, without(index), `${pointerOf(path)} more`, {
        "aria-label": `Remove no. ${index + 1} from ${label.toLowerCase()}`,
      });
    const add = this.action("Add another", path, "more", (all) => [...(all ?? []), blank(item)], null, {
      "aria-label": `Add another to ${label.toLowerCase()}`,
    });
    if (pair) return [items.length > 0 && this.pairs(pair, resolve(item.items), path, label, items, removal), add];
    const columns = Object.entries(item.properties ?? {}).map(([name, each]) => [name, resolve(each)]);
    const isTooWide = columns.length > MAX_COLUMNS && schema.maxItems <= MAX_ROWS; // a long list stays a table
    const isFlat = columns.length && !isTooWide && columns.every(([, each]) => isScalar(each) || isSeries(each) || isMap(each));
    const isPlain = (entry) => entry && Object.entries(entry).every(([name, value]) => columns.some(([known, each]) => known === name && fits(each, value)));
    if (isFlat && items.every(isPlain)) return [items.length > 0 && this.table(columns, path, items, removal), add];
    const entry = (_, index) => {
      const made = this.field({ ...item, description: "" }, [...path, index], `No. ${index + 1}`);
      made.append(removal(`Remove no. ${index + 1}`, index));
      return made;
    };
    return [items.map(entry), add];
  }

  /** Entries under names that the person chooses. `schema.entryFor(value)` may give each a schema of its own. */
  map(schema, path, label) {
    const entries = Object.entries(this.draft.get(path) ?? {});
    if (entries.length > MAX_ROWS) return help(`${entries.length.toLocaleString("en")} entries: edit them as JSON.`);
    const schemaOf = (value) => schema.entryFor?.(value) ?? resolve(schema.additionalProperties);
    const id = `${pointerOf(path)} new`;
    const entry = ([name, value]) => {
      const own = { ...schemaOf(value), description: "" };
      const made = own.type ? this.field(own, [...path, name], name) : this.single(controls.jsonLine, own, [...path, name], name, "short");
      const without = (all) => Object.fromEntries(Object.entries(all).filter(([other]) => other !== name));
      return [made, this.action(`Remove ${name}`, path, `remove ${name}`, without, id)];
    };
    const add = () => {
      const name = box.value.trim();
      if (!name) return box.focus();
      const all = this.draft.get(path) ?? {};
      if (!Object.hasOwn(all, name)) this.draft.set(path, { ...all, [name]: blank(schemaOf()) ?? null });
      const first = Object.keys(schemaOf().properties ?? {}).slice(0, 1);
      this.redraw(pointerOf([...path, name, ...first]));
    };
    const box = controls.newName(id, schema.propertyNames?.format === "date" ? "YYYY-MM-DD" : "Name", add);
    box.ariaLabel = `New entry in ${label.toLowerCase()}`;
    const adding = element("div", { class: "inline" }, box, button("Add", add, { "aria-label": `Add to ${label.toLowerCase()}` }));
    return [entries.map(entry), element("div", { class: "field", "data-pointer": id }, adding)];
  }

  table(columns, path, items, removal) {
    const cell = (index) => ([name, schema]) => {
      const control = isMap(schema) ? controls.jsonLine : isSeries(schema) ? controls.series : controls.scalar;
      return this.cell(control, schema, [...path, index, name], `${labelOf(name)}, no. ${index + 1}`);
    };
    const rows = items.map((_, index) => [columns.map(cell(index)), element("td", {}, removal("×", index))]);
    const meanings = columns.filter(([, schema]) => schema.description);
    const key = meanings.map(([name, schema]) => element("li", {}, element("b", {}, `${labelOf(name)}: `), helpOf(schema)));
    return [grid(columns.map(([name]) => labelOf(name)), rows), element("ul", { class: "help key" }, key)];
  }

  /** Lists of two values, under these two names. */
  pairs(names, schema, path, label, items, removal) {
    const cell = (index) => (name, side) =>
      this.cell(controls.scalar, schema, [...path, index, side], `${label}: ${name}, no. ${index + 1}`);
    return grid(names.map(labelOf), items.map((_, index) => [names.map(cell(index)), element("td", {}, removal("×", index))]));
  }

  matrix(schema, path, label, rows) {
    const indexes = Array.from({ length: Math.max(1, ...rows.map((row) => row?.length ?? 0)) }, (_, index) => index);
    if (indexes.length > MAX_ROWS) return help("Edit these as JSON.");
    const cells = rows.map((_, row) => [
      element("th", { scope: "row" }, row),
      indexes.map((column) => this.cell(controls.scalar, schema, [...path, row, column], `${label}, from ${row} to ${column}`)),
    ]);
    const padded = (row) => indexes.map((column) => row?.[column] ?? null);
    if (rows.includes(null)) this.draft.set(path, rows.map(padded));
    const empty = schema.nullable ? null : 0;
    const grow = (all = []) => [...all.map((row) => [...padded(row), empty]), [...indexes, 0].map(() => empty)];
    const shrink = (all = []) => all.slice(0, -1).map((row) => padded(row).slice(0, -1));
    return [
      grid(["From", ...indexes.map((column) => `To ${column}`)], cells),
      this.action("Add a row and column", path, "grow", grow),
      this.action("Remove the last", path, "shrink", shrink),
    ];
  }

  cell(control, schema, path, label) {
    return element("td", { "data-pointer": pointerOf(path) }, control(this.draft, schema, path, { "aria-label": label }));
  }
}

function grid(headings, rows) {
  const head = element("thead", {}, element("tr", {}, headings.map((each) => element("th", { scope: "col" }, each))));
  const body = element("tbody", {}, rows.map((row) => element("tr", {}, row)));
  return element("div", { class: "grid" }, element("table", {}, head, body));
}

function variantName(schema) {
  if (tagOf(schema)) return labelOf(tagOf(schema));
  return isNumeric(schema) ? "One number" : schema.type === "array" ? "A list" : isScalar(schema) ? "One choice" : "A table";
}
