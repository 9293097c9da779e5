"""Running the node, and reloading its settings."""

import shlex
from typing import TYPE_CHECKING

from node.cli.common import ConfigOption, fail, load_settings, say

if TYPE_CHECKING:
    from node.service import Node


def serve(config: ConfigOption = None) -> None:
    """Run the node, until Ctrl-C or SIGTERM."""
    settings = load_settings(config)
    from node.service import Node

    with Node(settings) as node:
        _announce(node)
        node.supervise()


def _announce(node: "Node") -> None:
    from node.settings import is_loopback

    settings = node.site.settings
    host, title = settings.node.host, settings.node.ae_title
    reach = "this machine only; node.host: 0.0.0.0 serves the network" if is_loopback(host) else "the network"
    for key, kind in (("node.port", ""), ("node.tls.port", " with TLS")):
        if key in node.ports:
            say(f"{title} is listening on {host}:{node.ports[key]}{kind} ({reach})", "bold green")
    if node.url:
        everywhere = "" if is_loopback(settings.web.host) else " (and from the network)"
        say(f"Console:      {node.url}/{everywhere}")
    elif node.no_web:
        say(f"Console:      off, as are the API, DICOMweb and metrics: {node.no_web}", "yellow")
    say(f"Settings:     {settings.source or 'the defaults, as no file was named'}")
    say(
        f"Data:         {node.site.store.root}"
        + ("" if node.site.catalog.is_sqlite else f", {node.site.catalog}")
    )
    listed = [
        f"{name} ({to.url or f'{to.ae_title} at {to.host}:{to.port}'})"
        for name, to in settings.destinations.items()
    ]
    say(f"Destinations: {', '.join(listed) or 'none, so instances are kept as unrouted'}")
    if port := node.ports.get("node.port"):
        address = {"0.0.0.0": "127.0.0.1", "::": "127.0.0.1"}.get(host, host)
        say(f"Send files:   storescu -R -aec {shlex.quote(title)} {address} {port} *.dcm")


def reload(config: ConfigOption = None) -> None:
    """Have the running node load its changed settings. Nothing in transit is dropped."""
    settings = load_settings(config)
    from node.operations import running

    result = running.reload(settings.node.data_dir / "run")
    if result.error:
        fail(f"The node keeps its old settings:\n{result.error}", 2)
    say("Reloaded.")
    if result.needs_restart:
        say(f"Only a restart changes {', '.join(result.needs_restart)}.", "yellow")
