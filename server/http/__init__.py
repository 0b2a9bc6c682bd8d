"""From a socket to a route: the protocol, routing, bodies, admission and access."""
