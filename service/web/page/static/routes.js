// What the page knows of each route: its schema, its example, and how it takes a file.

import { getJson } from "./api.js";
import { previousField } from "./previous.js";
import { blank, registerSchemas, resolve } from "./schemas.js";

// The unit of each model's example, and the birth or installation date that suits it.
const SETTINGS = {
  "hidden-failure": { time_unit: "week" },
  screening: { time_unit: "year", origin: "1975-06-01" },
  replacement: { time_unit: "day" },
  safety: { time_unit: "hour" },
  "delay-time": { time_unit: "day" },
  condition: { time_unit: "month" },
  surveillance: { time_unit: "year", origin: "1965-09-01" },
  trend: { time_unit: "year", origin: "2014-09-01" },
  "set-interval": { time_unit: "month", problem: { every: 6, unit: "month" } },
};

// The models that take each fit, and for each of their fields the part of the result that goes into it.
// `options` are the fit's own, which the model must share.
export const USES = {
  "fit/lifetime": [
    { to: "hidden-failure/optimize", fields: { lifetime: "distribution" } },
    { to: "replacement/optimize", fields: { lifetime: "distribution" }, options: ["repair"] },
  ],
  "fit/growth": [{ to: "degradation/optimize", fields: { growth: "growth" } }],
  "fit/transitions": [{ to: "condition/optimize", fields: { transitions: "transitions" } }],
  "fit/rates": [{ to: "screening/optimize", fields: { onset: "distribution" } }],
  "fit/multistate": [{ to: "surveillance/optimize", fields: { states: "states", rates: "rates", misreadings: "misreadings" } }],
  "fit/trend": [{ to: "trend/optimize", fields: { rate: "rate", volatility: "volatility", noise: "noise" } }],
};

export const routes = new Map();

export async function loadRoutes() {
  const [openapi, setup] = await Promise.all([getJson("openapi.json"), getJson("page/setup.json")]);
  registerSchemas(openapi.components.schemas);
  for (const [name, extras] of Object.entries(setup.routes)) {
    const { summary, requestBody } = openapi.paths[`/v1/${name}`].post;
    const { schema, examples } = requestBody.content["application/json"];
    registerSchemas(extras.fileOptions?.$defs);
    const parts = requestBody.content["multipart/form-data"]?.schema.properties;
    const files = { fileHelp: parts?.file.description, takesEvents: Boolean(parts?.events) };
    routes.set(name, { name, summary, ...files, schema: resolve(schema), example: examples.example.value, ...extras });
  }
}

const hidden = { hidden: true };

/** The schema of the problem of a body or a class, which follows its model. */
function problemFor(owner) {
  const { model, problem: value } = owner ?? {};
  const problem = model === "set-interval" ? resolve({ $ref: "SetIntervalProblem" }) : routes.get(`${model}/optimize`)?.schema;
  if (!problem) return value == null ? hidden : {};
  const own = { ...problem.properties };
  for (const name of ["start", "history"]) if (own[name] && value?.[name] === undefined) own[name] = hidden;
  return { ...problem, properties: own, description: "The model's numbers, in the request's time unit." };
}

/** An empty problem for a class. An example's numbers would be in a time unit of their own. */
export const blankProblem = (model) => blank(problemFor({ model }));

/** The route's schema as it stands for this body: a plan's problem follows its model, and a file replaces a list. */
export function schemaFor(route, body, hasFile) {
  const first = ["subject", "subjects", "as_of"].filter((name) => name in route.schema.properties);
  const properties = { ...Object.fromEntries(first.map((name) => [name])), ...route.schema.properties };
  if (properties.classes) {
    const subjectClass = resolve(properties.classes.additionalProperties);
    const entryFor = (own = {}) => ({ ...subjectClass, properties: { ...subjectClass.properties, problem: problemFor(own) } });
    Object.assign(properties, {
      model: { ...properties.model, blankLabel: "By class" },
      problem: problemFor(body),
      classes: { ...properties.classes, entryFor },
      previous: { draw: previousField },
    });
  }
  if (route.fileFills) {
    if (hasFile) properties[route.fileFills] = hidden;
    for (const [name, option] of Object.entries(route.fileOptions.properties)) properties[name] ??= hasFile ? option : hidden;
  }
  return { ...route.schema, properties };
}

/** The body less what does not apply: the list when a file gives it, or else the options for reading one. */
export function bodyToSend(route, body, hasFile) {
  if (!route.fileFills) return body;
  const unused = hasFile ? [route.fileFills] : Object.keys(route.fileOptions.properties).filter((name) => !route.schema.properties[name]);
  return Object.fromEntries(Object.entries(body).filter(([name]) => !unused.includes(name)));
}

/** The example's options suit only its own data, and would quietly shape a file's. Returns those it took out. */
export function dropExampleOptions(route, body) {
  const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);
  const isOption = (name) => ![...route.schema.required, "model", "problem"].includes(name);
  const dropped = Object.entries(route.example).filter(([name, value]) => isOption(name) && isSame(body[name], value));
  for (const [name] of dropped) delete body[name];
  const [calendar, example] = [body.calendar, route.example.calendar];
  if (calendar && example) {
    if (isSame(calendar.closed, example.closed)) delete calendar.closed;
    if (isSame(calendar.country, example.country) && !calendar.subdivision) delete calendar.country;
  }
  return structuredClone(Object.fromEntries(dropped));
}

/** Gives a plan or a roster the example of its newly chosen model. Subjects that the person has changed are kept. */
export function followModel(route, body, previous) {
  if (!body.model) {
    delete body.problem;
    return;
  }
  const before = exampleWith(route, previous);
  const after = exampleWith(route, body.model);
  Object.assign(body, { problem: after.problem, time_unit: after.time_unit });
  for (const name of ["subject", "subjects"]) {
    if (name in body && JSON.stringify(body[name]) === JSON.stringify(before[name])) body[name] = after[name];
  }
}

const yearsAfter = (day, years) => `${Number(day.slice(0, 4)) + years}${day.slice(4)}`;

function exampleWith(route, model) {
  const example = structuredClone(route.example);
  if (model === example.model || !SETTINGS[model]) return example;
  const { start, history, ...problem } = structuredClone(SETTINGS[model].problem ?? routes.get(`${model}/optimize`).example);
  for (const subject of example.subjects ?? [example.subject]) {
    subject.origin = SETTINGS[model].origin ?? subject.origin;
    if (model === "condition" && subject.inspections?.length) subject.grade = 1;
    if (history?.[0]?.time !== undefined) {
      delete subject.inspections;
      if (model === "trend") delete subject.relative_risk;
      subject.findings = history.map(({ time, ...found }) => ({ date: yearsAfter(subject.origin, time), ...found }));
    }
  }
  return { ...example, problem, time_unit: SETTINGS[model].time_unit };
}

/** The `last` body of another verb of the same model, with the person's numbers and the policy just found. */
export function carriedOver(from, body, to, last, policy) {
  const carried = { ...last };
  for (const name of Object.keys(to.schema.properties)) {
    if (name in body) carried[name] = body[name];
    else if (name in from.schema.properties) delete carried[name];
  }
  return policy && "policy" in carried && !("policy" in body) ? { ...carried, policy } : carried;
}
