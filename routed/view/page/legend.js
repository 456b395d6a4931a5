// Each status: its shape, and what it means in a few words.

const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0Z`;
const STAR = "M0-1.7.45-.62 1.62-.53.73.24 1 1.38 0 .77-1 1.38-.73.24-1.62-.53-.45-.62Z";
const TRIANGLE = "M0-1.35 1.3 1H-1.3Z";
const SQUARE = "M-1-1H1V1H-1Z";
const DIAMOND = "M0-1.15 1.15 0 0 1.15-1.15 0Z";
const SHAPES = {
  destination: STAR,
  member: STAR,
  correct: circle(1),
  routed: circle(1),
  on: circle(1),
  freezing: TRIANGLE,
  stranded: TRIANGLE,
  frozen: SQUARE,
  looping: SQUARE,
  isolated: DIAMOND,
  unrouted: DIAMOND,
  inherited: DIAMOND,
  off: circle(0.6),
  down: "M-1.2-.6-.6-1.2 0-.6.6-1.2 1.2-.6.6 0 1.2.6.6 1.2 0 .6-.6 1.2-1.2.6-.6 0Z",
};

// By view and look: a name and its meaning. The kernel view has routes, but no daemon's tree.
const DOWN = ["down", "its daemon is not running"];
const DESTINATION = ["destination", "where all arrows lead"];
const LOOKS = {
  router: {
    destination: DESTINATION,
    correct: ["correct", "has a path that it trusts"],
    freezing: ["freezing", "path went bad; warns those below"],
    frozen: ["frozen", "all warned; awaits a new path"],
    isolated: ["isolated", "has no path"],
    inherited: ["kernel only", "has a route, but is off the tree"],
    down: DOWN,
  },
  kernel: {
    destination: DESTINATION,
    routed: ["delivers", "its packets arrive"],
    stranded: ["dead end", "its packets are dropped later"],
    looping: ["looping", "its packets go round a loop"],
    unrouted: ["no route", "drops the packets itself"],
    down: DOWN,
  },
  group: {
    member: ["member", "sends and receives the packets"],
    on: ["forwards", "passes them on to members"],
    frozen: ["frozen", "leaves once those below have"],
    off: ["off", "is not on the tree"],
    down: DOWN,
  },
  pin: {
    member: ["end", "one of the two pinned routers"],
    on: ["on the path", "carries both directions"],
    off: ["off", "is not on the path"],
    down: DOWN,
  },
};

function lookOf({ view, root, places, routes, faults }, router) {
  const [status, , , , isMember] = places.get(router) ?? [];
  if (faults.down.includes(router)) return "down";
  if (router === root) return "destination";
  if (status === "on" && isMember) return "member";
  if (view === "router" && (status ?? "isolated") === "isolated" && routes.get(router)?.length) return "inherited";
  return status ?? { router: "isolated", kernel: "unrouted" }[view] ?? "off";
}

// Such as "frozen at 12, via Paris (all warned; awaits a new path)".
function statusWords(frame, router) {
  const look = lookOf(frame, router);
  const [name, meaning] = LOOKS[frame.view][look] ?? [look];
  const [, distance = null, parent] = (look !== "down" && frame.places.get(router)) || [];
  return placeWords([name, distance, parent]) + (meaning ? ` (${meaning})` : "");
}

function showLegend(view, looks) {
  byId("legend").replaceChildren(...Object.entries(LOOKS[view]).map(([look, [name, meaning]]) => {
    const shape = element("path", { class: "shape", d: SHAPES[look], "vector-effect": "non-scaling-stroke" });
    return element(
      "li", { "data-look": look },
      element("svg", { viewBox: "-1.7 -1.7 3.4 3.4", class: look, "aria-hidden": true }, shape),
      element("span", {}, name),
      element("b", {}, looks.filter((other) => other === look).length),
      element("small", {}, meaning),
    );
  }));
}
