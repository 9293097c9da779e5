"""Who may open an association."""

import ipaddress
from fnmatch import fnmatchcase

from node.dimse.acse import APPLICATION_CONTEXT, Rejection, Request
from node.settings import NodeSettings


class Rejected(Exception):
    def __init__(self, rejection: Rejection, reason: str) -> None:
        super().__init__(reason)
        self.rejection = rejection


def is_trusted_proxy(address: str, node: NodeSettings) -> bool:
    return any(ipaddress.ip_address(address) in network for network in node.trusted_proxies)


def admit(request: Request, address: str, node: NodeSettings) -> None:
    """Raises Rejected."""
    if not request.protocol_version & 1:
        raise Rejected(Rejection.PROTOCOL_VERSION, f"protocol version {request.protocol_version} is unknown")
    if request.application_context != APPLICATION_CONTEXT:
        raise Rejected(Rejection.APPLICATION_CONTEXT, "the application context is not DICOM's")
    title = request.calling_ae
    if node.senders:
        sources = [sender.source for sender in node.senders if _matches(title, sender.ae_title)]
        if not sources:
            raise Rejected(Rejection.CALLING_AE, f"the calling AE title {title!r} is not in node.senders")
        if not any(source is None or ipaddress.ip_address(address) in source for source in sources):
            raise Rejected(Rejection.CALLING_AE, f"node.senders does not allow {title!r} from {address}")
    if node.check_called_ae and request.called_ae.upper() != node.ae_title.upper():
        raise Rejected(
            Rejection.CALLED_AE, f"the called AE title {request.called_ae!r} is not {node.ae_title!r}"
        )


def _matches(title: str, pattern: str) -> bool:
    return fnmatchcase(title.upper(), pattern.upper().replace("[", "[[]"))
