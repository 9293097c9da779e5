"""The JSON API of a running node."""

import io
import json

import pydicom
import pytest
from PIL import Image

from tests.web.hospital import BROWSER, wedge


def test_status_is_what_the_command_shows(hospital, as_viewer):
    hospital.node.settle(1, down=["research"])
    served, printed = as_viewer.get("/api/status").json(), hospital.node.json("status")
    assert served.keys() == printed.keys()
    assert served["destinations"]["cad"] == printed["destinations"]["cad"]
    assert "licence expired" in served["destinations"]["cad"]["last_failure"]
    arrived = sum(hour["received"] for hour in as_viewer.get("/api/activity").json()["hours"])
    assert arrived == served["instances"] == printed["instances"]


@pytest.mark.parametrize(
    ("trouble", "name"),
    [("failed", "refused"), ("pending", "stuck"), ("unrouted", "unrouted"), ("deviating", "raw")],
)
def test_studies_are_found_by_what_is_wrong_with_them(hospital, as_viewer, trouble, name):
    hospital.node.settle(1, down=["research"])
    found = as_viewer.get("/api/studies", params={"trouble": trouble, "since": ""}).json()["studies"]
    assert [study["uid"] for study in found] == [hospital.study(name)]


def test_a_study_tells_each_series_element_destinations_and_reasons(hospital, as_viewer):
    series = as_viewer.get(f"/api/studies/{hospital.study('raw')}").json()["series"]
    (thin,) = (one for one in series if one["uid"] == hospital.uid("thin-1", "SeriesInstance"))
    assert [element["name"] for element in thin["elements"]] == ["To PACS", "To 3D"]
    journeys = {one["destination"]: one for one in thin["journeys"]}
    assert {name: (one["state"], one["instances"]) for name, one in journeys.items()} == {
        "pacs": ("delivered", 6),
        "3d": ("delivered", 6),
    }
    assert '"To 3D"' in journeys["3d"]["reason"]


def test_lists_are_paged(hospital, as_viewer):
    series = hospital.uid("thin-1", "SeriesInstance")
    explained = as_viewer.get(f"/api/explain/{series}?limit=2&offset=3").json()
    assert explained["total"] == 6
    assert [one["uid"] for one in explained["instances"]] == [hospital.uid("thin-4"), hospital.uid("thin-5")]
    queue = as_viewer.get(f"/api/queue?uid={series}&state=delivered&limit=5&offset=10").json()
    assert (queue["total"], len(queue["deliveries"])) == (12, 2)
    protocols = [as_viewer.get(f"/api/protocols?limit=2&offset={offset}").json() for offset in (0, 2)]
    assert [(len(one["protocols"]), one["more"]) for one in protocols] == [(2, True), (1, False)]
    whole = as_viewer.get("/api/protocols").json()["protocols"]
    assert [one for page in protocols for one in page["protocols"]] == whole


def test_deliveries_are_paused_cancelled_retried_and_sent_again(hospital, as_operator):
    uid = hospital.admit(wedge("PHANTOM^QUEUE", 21)).SOPInstanceUID

    def post(path, **body):
        return as_operator.post(f"/api/{path}", json=body).raise_for_status().json()

    assert post("destinations/raw/pause") == {"paused": True}
    assert post("resend", uid=uid, to=["raw"])["queued"] == {"raw": 1}
    (waiting,) = as_operator.get(f"/api/queue?uid={uid}").json()["deliveries"]
    assert waiting["last_error"] == "raw is paused"
    assert post("queue/cancel", uid=uid) == {"deliveries": 1}
    assert post("queue/retry", ids=[waiting["id"]]) == {"deliveries": 1}
    post("destinations/raw/resume")
    assert post("previews/redo", uid=uid) == {"instances": 1}
    hospital.node.settle(1, down=["research"])
    assert as_operator.get(f"/api/queue?uid={uid}&state=delivered").json()["total"] == 2
    assert [post(f"destinations/{name}/echo")["ok"] for name in ("raw", "research")] == [True, False]
    assert post("verify")["problems"] == []


def test_protocols_are_shown_audited_and_exported(hospital, as_viewer):
    shown = as_viewer.get(f"/api/protocols/{hospital.uid('performed')}").json()
    assert [one["attribute"] for one in shown["deviations"]] == ["SliceThickness"]
    audit = as_viewer.get("/api/audit/A000003").json()
    assert (audit["ok"], audit["undelivered"]) == (False, [hospital.uid("refused")])
    exported = pydicom.dcmread(io.BytesIO(as_viewer.get("/api/protocols/Bone density/export").content))
    assert exported.ProtocolName == "Bone density"


def test_what_needs_a_person_is_listed(hospital, as_viewer):
    for path, name in (("attention", "unrouted"), ("previews", "broken")):
        listed = as_viewer.get(f"/api/{path}?limit=1").json()
        assert ([one["uid"] for one in listed["instances"]], listed["more"]) == ([hospital.uid(name)], False)
        assert as_viewer.get(f"/api/{path}?offset=1").json() == {"instances": [], "more": False}


def test_commitments_and_retention_are_what_the_commands_show(hospital, as_operator):
    assert as_operator.get("/api/commitments").json() == hospital.node.json("commitments")
    planned = as_operator.post("/api/retention", json={"dry_run": True}).json()
    assert planned == hospital.node.json("retention", "--dry-run")


def test_a_picture_has_the_size_and_format_asked_for(hospital, as_viewer):
    answer = as_viewer.get(f"/api/instances/{hospital.uid('wedge')}/picture?size=32&format=jpeg")
    picture = Image.open(io.BytesIO(answer.content))
    assert (picture.format, picture.size, answer.headers["content-type"]) == ("JPEG", (32, 32), "image/jpeg")


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("studies/1.2.3", None, 404, "no study has the UID 1.2.3"),
        ("explain/a%2Fb%00", None, 404, "a/b"),
        ("studies?limit=501", None, 422, "limit"),
        ("studies?since=soon", None, 422, "since"),
        ("queue?offset=99999999999999999999", None, 422, "offset"),
        ("instances/WEDGE/picture?view=3", None, 422, "there is no view 3"),
        ("instances/WEDGE/picture?center=1", None, 422, "both center and width"),
        ("instances/WEDGE/picture?center=nan&width=1", None, 422, "finite centre"),
        ("queue/cancel", {}, 422, "say which"),
        ("queue/cancel", {"destinaton": "cad"}, 422, "destinaton"),
        ("queue/cancel", {"ids": [], "destination": "cad"}, 422, "ids"),
        ("queue/cancel", {"uid": "", "destination": "cad"}, 422, "uid"),
        ("queue/retry", {"destination": ""}, 422, "destination"),
        ("previews/redo", {"uid": ""}, 422, "uid"),
        ("resend", {"uid": ""}, 422, "uid"),
        ("resend", {"uid": "1", "to": ["\ud800"]}, 404, "no destination is named ?"),
        ("retention", {}, 422, "dry_run"),
        ("queue/retry", {"ids": [2**64]}, 422, "less than"),
        ("queue/retry", {"states": ["delivered"]}, 409, "only deliveries that are"),
        ("resend", {}, 422, "uid"),
        ("destinations/nowhere/pause", {}, 404, "no destination is named nowhere"),
    ],
)
def test_a_mistake_is_named(hospital, as_operator, path, body, status, cause):
    url = "/api/" + path.replace("WEDGE", hospital.uid("wedge"))
    sent = {"content": json.dumps(body), "headers": {"Content-Type": "application/json"}}
    answer = as_operator.get(url) if body is None else as_operator.post(url, **sent)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


def test_a_person_gets_a_mistake_as_a_page(as_viewer):
    answer = as_viewer.get("/studies/<b>", headers=BROWSER)
    assert answer.status_code == 404 and "No study has the UID &lt;b&gt;" in answer.text


def test_the_description_covers_the_api_and_its_references_resolve(as_viewer):
    answer = as_viewer.get("/api/openapi.json")
    described = answer.json()
    assert {"/api/status", "/api/studies/{uid}", "/api/queue/retry"} < described["paths"].keys()
    named = {part.partition('"')[0] for part in answer.text.split("#/components/schemas/")[1:]}
    assert "StudyDetail" in named and named <= described["components"]["schemas"].keys()
    responses = described["paths"]["/api/studies"]["get"]["responses"]
    assert responses.keys() == {"200", "default"}
    assert described["components"]["schemas"]["Error"]["properties"]["detail"]["type"] == "string"
