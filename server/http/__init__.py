"""From a socket to a route: the protocol, routing and bodies."""
