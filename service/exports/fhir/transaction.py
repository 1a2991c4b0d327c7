"""The format `fhir-transaction`: conditional updates that bring a server's orders in line with the programme.

An update replaces the whole resource. So an order holds nothing that differs from run to run, such as the day of
planning or the window around its date, and a CarePlan does not list its orders: they point to it.
"""

from collections.abc import Iterable, Iterator

from schemas.jobs import Failure
from schemas.planning.previous import CancelledVisit
from schemas.planning.requests import FhirOptions
from schemas.planning.results import Visit
from service.exports.fhir.bundles import bundle_text
from service.exports.fhir.references import Resource, can_have_care_plan, reference_to
from service.exports.fhir.resources import CarePlanIds, Identity, Status, care_plan, service_request
from service.exports.subjects import cancelled_by_subject, cancelled_label, is_urgent, label_of, plans_of
from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary, plan_notes


def require_programme(programme: str | None) -> None:
    """Raises a 406 without one: ids would go by position, and a load would overwrite completed orders."""
    if programme is None:
        detail = 'The format "fhir-transaction" needs a programme: add "programme" to the request, or ask for "fhir".'
        raise Failure.of(406, detail)


def bundle(job: CompletedJob) -> Iterator[bytes]:
    """The Bundle as JSON text, a resource at a time. Raises `Failure` if the job has no programme."""
    require_programme(job.result.programme)
    return bundle_text(job, "transaction", _entries)


def _entries(job: CompletedJob, unplaced: WarningSummary) -> Iterator[Resource]:
    options, plan_ids = job.request.fhir, CarePlanIds(job.client, job.result.programme)
    cancelled = cancelled_by_subject(job)
    nameless = cancelled.pop((None, None), [])  # nothing tells whose these were
    for plan in plans_of(job):
        own, label = plan.record.fhir_reference if plan.record else None, label_of(job, plan)
        reference = reference_to(plan.subject, own, label, options)
        based_on = plan_ids.next(plan.subject, reference) if can_have_care_plan(reference, options) else None
        if based_on:
            status: Status = "revoked" if plan.status == "ended" else "draft"
            yield _update(based_on, care_plan(based_on, reference, plan_notes(plan), status))
        else:
            unplaced.add(label, plan_notes(plan))
        yield from _orders(plan.visits[:1], reference, based_on, options, is_urgent(plan))
        yield from _orders([*plan.visits[1:], *cancelled.pop((plan.subject, own), [])], reference, based_on, options)
    for (name, own), visits in cancelled.items():  # of subjects no longer sent
        reference = reference_to(name, own, cancelled_label(visits[0]), options)
        based_on = plan_ids.next(name, reference) if can_have_care_plan(reference, options) else None
        if based_on:
            yield _update(based_on, care_plan(based_on, reference, [], "revoked"))
        yield from _orders(visits, reference, based_on, options)
    for visit in nameless:
        yield from _orders([visit], reference_to(None, None, cancelled_label(visit), options), None, options)


def _orders(
    visits: Iterable[Visit | CancelledVisit],
    reference: Resource,
    plan: Identity | None,
    options: FhirOptions,
    urgent: bool = False,
) -> Iterator[Resource]:
    for visit in visits:
        assert visit.id is not None  # with a programme, every visit has one
        order = Identity.of("visit", visit.id)
        yield _update(order, service_request(order, reference, visit, plan, options, urgent))


def _update(identity: Identity, resource: Resource) -> Resource:
    """The entry that creates the resource, or replaces the one with its identifier. The server chooses its id."""
    if (address := resource["subject"].get("reference", "")).startswith("urn:"):
        # Such an address must be that of an entry in the same Bundle, which the subject is not.
        resource["subject"] = {"identifier": {"system": "urn:ietf:rfc:3986", "value": address}}
    # Ids hold only letters, digits and hyphens, so nothing in the search needs an escape.
    search = f"{resource['resourceType']}?identifier={identity.system}|{identity.value}"
    return {"fullUrl": identity.url, "resource": resource, "request": {"method": "PUT", "url": search}}
