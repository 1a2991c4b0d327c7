// Medplum's FHIR router on a repository in memory. It reads a request from each line and prints an answer for each.

import { createInterface } from "node:readline";
import { getStatus, indexSearchParameterBundle, indexStructureDefinitionBundle, validateResource } from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

// The repository stores whatever it is given. A server also validates, so this one does, and refuses on a warning.
class ValidatingRepository extends MemoryRepository {
  async createResource(resource, options) {
    const issues = validateResource(resource);
    if (issues.length > 0) throw new Error(JSON.stringify(issues));
    return super.createResource(resource, options);
  }
}

const router = new FhirRouter();
const repository = new ValidatingRepository();

for await (const line of createInterface({ input: process.stdin })) {
  const { method, url, body, transactions } = JSON.parse(line);
  const request = { method, url, body, pathname: "", params: {}, query: {}, config: { transactions } };
  const [outcome, resource] = await router.handleRequest(request, repository);
  console.log(JSON.stringify({ status: getStatus(outcome), body: resource ?? outcome }));
}
