"""DICOMweb's Studies Service (PS3.18 section 10): store, search and retrieve."""

from fastapi import APIRouter

from node.web.dicomweb import bulk, qido, rendered, stow, wado
from node.web.dicomweb.resources import ROOT, keeping_slashes

__all__ = ["keeping_slashes", "router"]

# PS3.18 describes it, so the API's description leaves it out.
router = APIRouter(prefix=ROOT, include_in_schema=False)
for _part in (stow, qido, wado, bulk, rendered):
    router.include_router(_part.router)
