"""One router, without sockets or clocks. `router.Router` is the way in."""
