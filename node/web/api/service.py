"""The node as a whole."""

from fastapi import APIRouter

from node.operations import activity, running, status, verify
from node.web.access import CurrentSite, Operator

router = APIRouter(tags=["Node"])


@router.get("/status")
def show_status(site: CurrentSite) -> status.Status:
    """The totals of `dicom-node status`."""
    return status.status(site)


@router.get("/activity")
def show_activity(site: CurrentSite) -> activity.Activity:
    """Arrivals in each of the last 24 hours, and how many of the last week's studies deviate."""
    return activity.activity(site)


@router.post("/reload")
def reload_settings(site: CurrentSite, caller: Operator) -> running.Reload:
    """Loads the settings file again. If `error` is set, the old settings stay."""
    site.audit.write("ask for reload", by=caller.name)
    return running.reload(site.run_dir)


@router.post("/verify")
def verify_files(site: CurrentSite, caller: Operator) -> verify.Verified:
    """Reads every file against its checksum, and answers when that is done. It changes nothing."""
    return verify.verify(site, caller.name)
