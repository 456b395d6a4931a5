// Finds the routers that are cut off, have no route, or send packets round a loop.

// Those outside the largest part of the network. A router whose daemon is down holds two parts
// together only while others still route through its kernel.
function cutOffRouters({ network, faults, routes, root }) {
  const isDown = (id) => faults.down.includes(id);
  const nextHops = new Set([...routes].flatMap(([id, route]) => (route && !isDown(id) ? route.map(([, next]) => next) : [])));
  const neighbors = new Map(network.routers.map(({ id }) => [id, []]));
  network.links.forEach(({ ends }, index) => {
    const joined = linkState(faults, index) === "up" ? ends.filter((id) => !isDown(id) || nextHops.has(id)) : [];
    for (const id of joined) neighbors.get(id).push(...joined);
  });
  const seen = new Set();
  let largest = new Set();
  for (const first of [root, ...neighbors.keys()]) { // of equal parts, the destination's counts
    if (!neighbors.has(first) || seen.has(first) || isDown(first)) continue;
    const part = new Set([first]);
    for (const id of part) {
      seen.add(id);
      for (const next of neighbors.get(id)) part.add(next);
    }
    if (part.size > largest.size) largest = part;
  }
  return [...neighbors.keys()].filter((id) => !largest.has(id) && !isDown(id));
}

// The loops that packets from those routers run into. Each is a list of [router, link].
function loopsFrom(routers, routes, faults) {
  const [loops, path, seen] = [[], [], new Set()];
  const visit = (router) => {
    if (seen.has(router)) {
      const start = path.findIndex(([id]) => id === router);
      if (start >= 0) loops.push(path.slice(start));
      return;
    }
    seen.add(router);
    for (const [link, next, isBypass] of routes.get(router) ?? []) {
      if (!isBypass && linkState(faults, link) !== "up") continue;
      path.push([router, link]);
      visit(next);
      path.pop();
    }
  };
  for (const router of routers) visit(router);
  return loops;
}

function showTrouble({ network, faults, routes, root, cutOff, loops }) {
  const ids = network.routers.map(({ id }) => id);
  const named = new Set([root, ...cutOff, ...faults.down]);
  const lists = [
    ["cut-off", "Cut off from the rest", cutOff],
    ["looping", "In a loop", [...new Set(loops.flat().map(([id]) => id))]],
    ["down", "Down", faults.down],
    ["unrouted", `No route to ${root}`, root ? ids.filter((id) => !named.has(id) && !routes.get(id)?.length) : []],
  ].filter(([, , names]) => names.length);
  byId("trouble").replaceChildren(...lists.map(([kind, title, names]) =>
    element("span", { "data-trouble": kind }, element("b", {}, `${title}: `), `${[...names].sort(naturally).join(", ")}. `)));
  if (!lists.length) byId("trouble").append(root ? `Every router has a route to ${root}.` : "No router is cut off.");
}
