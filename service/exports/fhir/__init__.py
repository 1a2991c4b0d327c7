"""FHIR R4 Bundles: a CarePlan for each patient and a ServiceRequest for each visit, all of them proposals."""
