// Reading the OpenAPI document's schemas.

const components = {};

export const registerSchemas = (schemas) => Object.assign(components, schemas);
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const isNumeric = (schema) => schema.type === "number" || schema.type === "integer";
export const isScalar = (schema) => isNumeric(schema) || schema.type === "string";
/** An object whose names the person chooses. */
export const isMap = (schema) => schema.type === "object" && !schema.properties && Boolean(schema.additionalProperties);

/** Follows references, and reduces a union to `nullable` and, if a choice remains, its `variants`. */
export function resolve(schema = {}) {
  const { $ref, anyOf, oneOf, "x-default": preset, "x-target-metrics": metrics, ...own } = schema;
  if (metrics) return withTargetMetrics(resolve({ ...schema, "x-target-metrics": undefined }), metrics);
  if (preset !== undefined) {
    own.default = preset;
    own.description = own.description.replace(/\s*Default: `.*`\.$/, ""); // its box shows it
    if (!own.description) delete own.description;
  }
  if ($ref) return { ...resolve(components[$ref.split("/").pop()]), ...own };
  const members = anyOf ?? oneOf;
  const names = own.propertyNames && resolve(own.propertyNames).enum;
  if (names) return { ...own, properties: Object.fromEntries(names.map((name) => [name, own.additionalProperties])) };
  if (!members) return own;
  const variants = members.filter((each) => each.type !== "null").map(resolve);
  const nullable = variants.length < members.length;
  // A name that may also be a number is simply text.
  const isName = variants.every(isScalar) && variants.find((each) => each.type === "string");
  if (variants.length === 1 || isName) return { ...(isName || variants[0]), ...own, nullable };
  return { ...own, variants, nullable };
}

function withTargetMetrics(search, names) {
  const target = resolve(search.properties.target);
  const properties = { ...target.properties, metric: { ...target.properties.metric, enum: names } };
  return { ...search, properties: { ...search.properties, target: { ...target, properties } } };
}

export const tagOf = (schema) => schema.properties?.type?.const;

/** Whether a form for this schema can show the value without losing any of it. */
export function fits(schema, value) {
  if (value == null) return true;
  if (schema.variants) return schema.variants.some((each) => fits(each, value));
  if (schema.enum) return schema.enum.includes(value);
  if (schema.type === "array") return Array.isArray(value) && value.every((each) => fits(resolve(schema.items), each));
  if (schema.type === "object") return isObject(value) && (!tagOf(schema) || tagOf(schema) === value.type);
  if (schema.type === "boolean") return typeof value === "boolean";
  return typeof value !== "object" && typeof value !== "boolean";
}

/** The structure of a new value. Numbers are left for the person to give: a made-up one could be overlooked. */
export function blank(schema) {
  if (schema.variants) return blank(schema.variants.find((each) => tagOf(each) === "weibull") ?? schema.variants[0]);
  if (schema.type === "array") {
    const item = resolve(schema.items);
    return item.type === "object" ? [blank(item)] : [];
  }
  if (schema.type !== "object") return schema.const;
  const required = (schema.required ?? []).map((name) => [name, blank(resolve(schema.properties[name]))]);
  return Object.fromEntries(required.filter(([, value]) => value !== undefined));
}

const WORDS = {
  as_of: "Plan as of",
  before_origin: "Before the origin",
  fhir: "FHIR",
  fhir_reference: "FHIR reference",
  loglogistic: "Log-logistic",
  max_gap: "Longest gap",
  min_gap: "Shortest gap",
  max_interval: "Longest interval",
  max_mean_interval: "Longest mean interval",
  min_gain: "Least gain for a move",
  max_repairs: "Maximum repairs",
  pfd: "PFD",
  sd: "Standard deviation",
  sil: "SIL",
  simplified_pfd: "Simplified PFD",
  set: "Own values",
  dmy: "Day first",
  mdy: "Month first",
  ",": "Comma",
  ".": "Point",
  ";": "Semicolon",
  "\t": "Tab",
  "|": "Bar",
  " ": "Spaces",
};

export function labelOf(name) {
  const text = String(name).replace(/[_-]/g, " ");
  return Object.hasOwn(WORDS, name) ? WORDS[name] : text.charAt(0).toUpperCase() + text.slice(1);
}

/** A description, for someone who sees boxes and no JSON. */
export const helpOf = (schema) =>
  (schema.description ?? "").replaceAll("`", "").replace(/\bnull\b/g, "blank").replace(/\bLeft out\b/g, "Left blank");
