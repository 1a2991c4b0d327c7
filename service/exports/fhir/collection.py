"""The format `fhir`: a `collection` Bundle of the plans as they stand."""

from collections.abc import Iterator

from schemas.planning.rosters.results import RosterPlan
from service.exports.fhir.bundles import bundle_text
from service.exports.fhir.references import Resource, can_have_care_plan, reference_to
from service.exports.fhir.resources import CarePlanIds, Identity, care_plan, service_request, with_notes
from service.exports.identifiers import subjects_of
from service.exports.subjects import is_urgent, window_note
from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary, plan_notes


def bundle(job: CompletedJob) -> Iterator[bytes]:
    """The Bundle as JSON text, a resource at a time."""
    return bundle_text(job, "collection", _entries)


def _entries(job: CompletedJob, unplaced: WarningSummary) -> Iterator[Resource]:
    options, references, programme = job.request.fhir, _own_references(job), job.result.programme
    plan_ids = CarePlanIds(job.client, programme) if programme else None
    for subject in subjects_of(job):
        plan, visits, notes = subject.plan, subject.plan.visits, plan_notes(subject.plan)
        own = references.get(plan.row if isinstance(plan, RosterPlan) else 1)
        reference = reference_to(plan.subject, own, subject.label, options)
        orders = [Identity.of("visit", subject.visit_id(n), bool(programme)) for n in range(1, len(visits) + 1)]
        based_on = None
        # A result of the first release, which has no record, exports as it did then.
        if plan.record is None or can_have_care_plan(reference, options):
            based_on = (
                plan_ids.next(plan.subject, reference) if plan_ids else Identity.of("plan", subject.plan_id(), False)
            )
            resource = care_plan(based_on, reference, notes) | {"created": plan.as_of}
            if visits:
                resource["period"] = {"start": visits[0].date, "end": visits[-1].date}
                resource["activity"] = [{"reference": {"reference": order.url}} for order in orders]
            yield _entry(based_on, resource)
            notes = []
        for order, visit in zip(orders, visits, strict=True):
            urgent = visit is visits[0] and is_urgent(plan)
            resource = service_request(order, reference, visit, based_on, options, urgent) | {"authoredOn": plan.as_of}
            yield _entry(order, with_notes(resource, [window_note(visit), *notes]))
            notes = []
        unplaced.add(subject.label, notes)


def _entry(identity: Identity, resource: Resource) -> Resource:
    named = {"resourceType": resource["resourceType"], "id": identity.id}
    return {"fullUrl": identity.url, "resource": named | resource}


def _own_references(job: CompletedJob) -> dict[int, str | None]:
    """Each subject's `fhir_reference`, by its row."""
    request = job.request
    if job.route == "plans":
        return {1: request.subject.fhir_reference}
    return {row: entry.get("fhir_reference") for row, entry in zip(request.rows, request.entries, strict=True)}
