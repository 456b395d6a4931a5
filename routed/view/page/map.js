// Draws the network, and one tree on it.

const linkState = (faults, link) => ["cut", "silent"].find((kind) => faults[kind].includes(link)) ?? "up";

function linkWords({ faults, costOf }, link) {
  const state = { up: "", cut: "cut", silent: "drops every packet" }[linkState(faults, link)];
  return [`Cost ${costOf(link)}`, faults.impairments[link], state].filter(Boolean).join(", ");
}

const protectionWords = ({ view, bypasses }, link) => (view === "kernel" ? "" : bypasses.words(link));

class NetworkMap {
  constructor(network, handlers) {
    this.svg = byId("map");
    this.routers = new Map(network.routers.map((router) => [router.id, { ...router }]));
    this.links = this.shapeLinks(network.links);
    this.layers = ["links", "branches", "routers"].map((id) => element("g", { id }));
    this.bypassLayer = new BypassLayer(this.routers, this.links);
    this.labels = new Labels(this.routers, this.links);
    this.loopLayer = element("g", { id: "loops" });
    this.svg.append(this.bypassLayer.group, this.loopLayer, ...this.layers, this.labels.group);
    this.links.forEach((link, index) => this.addLink(link, index, handlers));
    for (const router of this.routers.values()) this.addRouter(router, handlers.router);
    const viewport = this.viewport = new Viewport(this.svg, network.routers, (scale, bounds) => this.place(scale, bounds));
    viewport.fit();
    byId("zoom-in").onclick = () => viewport.zoom(1.5, this.routers.get(this.shown?.chosen));
    byId("zoom-out").onclick = () => viewport.zoom(1 / 1.5);
    byId("zoom-fit").onclick = () => viewport.fit();
  }

  // A link's middle is the hub of a LAN, or the top of the bow that sets parallel cables apart.
  shapeLinks(links) {
    const seen = new Map();
    return links.map((link) => {
      const points = link.ends.map((end) => this.routers.get(end));
      const mean = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
      const key = JSON.stringify([...link.ends].sort());
      const earlier = seen.get(key) ?? 0;
      seen.set(key, earlier + 1);
      const [a, b] = [...link.ends].sort().map((end) => this.routers.get(end));
      const bow = Math.ceil(earlier / 2) * (earlier % 2 ? 0.12 : -0.12);
      return { ...link, x: mean("x") + bow * (a.y - b.y), y: mean("y") + bow * (b.x - a.x) };
    });
  }

  asButton(thing, action) {
    const { group } = thing;
    group.setAttribute("role", "button");
    group.setAttribute("tabindex", "0");
    onSingleClick(group, () => this.viewport.wasDragged || action());
    group.addEventListener("focus", () => group.matches(":focus-visible") && this.viewport.reveal(thing));
    group.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      if (!event.repeat) action();
    });
  }

  addLink(link, index, handlers) {
    const spokes = link.ends.map((end) => this.routers.get(end));
    const d = spokes.map(({ x, y }) => `M${link.x} ${link.y}L${x} ${y}`).join("");
    link.title = element("title");
    link.mark = element("path", { class: "break", d: "M-.7-.7.7.7M-.7.7.7-.7" });
    const paths = ["reach", "ties", "wire"].map((name) => element("path", { class: name, d }));
    link.group = element("g", { "data-link": index }, link.title, ...paths, link.mark);
    this.asButton(link, () => handlers.link(index));
    for (const [event, pointed] of [["pointerenter", index], ["focus", index], ["pointerleave", null], ["blur", null]]) {
      link.group.addEventListener(event, () => handlers.pointAt(pointed));
    }
    this.layers[0].append(link.group);
  }

  addRouter(router, action) {
    router.title = element("title");
    router.shape = element("path", { class: "shape" });
    const halo = element("path", { class: "halo", d: circle(2) });
    router.group = element("g", { "data-router": router.id }, router.title, halo, router.shape);
    this.asButton(router, () => action(router.id));
    this.layers[2].append(router.group);
  }

  // Marks and names keep their size on the screen, whatever the zoom. Names stay within the bounds, if any.
  place(scale, bounds) {
    this.bounds = bounds;
    const room = this.room = (1000 * scale) / Math.sqrt(this.routers.size);
    this.radius = Math.max(3, Math.min(9, room / 13)) / scale;
    this.fontSize = Math.max(10, Math.min(13, room / 9)) / scale;
    this.svg.classList.toggle("crowded", room < ROOM_FOR_DISTANCES);
    const at = ({ x, y }) => `translate(${x} ${y}) scale(${this.radius})`;
    for (const link of this.links) link.mark.setAttribute("transform", at(link));
    for (const router of this.routers.values()) router.group.setAttribute("transform", at(router));
    if (this.shown) this.show(this.shown);
  }

  show(shown) {
    this.shown = shown;
    const { faults, chosen, acting, bypasses, chosenLink } = shown;
    this.links.forEach((link, index) => {
      const state = linkState(faults, index);
      const protection = state === "up" && shown.view !== "kernel" ? bypasses.protectionOf(index) : "";
      link.group.setAttribute("class", `link ${state} ${protection}${index === chosenLink ? " chosen" : ""}`);
      link.title.textContent = `${link.ends.join(" - ")}\n${linkWords(shown, index)}\n${protectionWords(shown, index)}`;
    });
    for (const kind of ["unprotected", "pending"]) byId(kind).textContent = this.layers[0].querySelectorAll(`.${kind}`).length;
    this.bypassLayer.show(shown);
    this.loopLayer.replaceChildren(...shown.loops.map((loop) => this.loop(loop)));
    const [looks, branches] = [[], []];
    for (const router of this.routers.values()) {
      const look = lookOf(shown, router.id);
      const marks = `${router.id === chosen ? " chosen" : ""}${router.id === acting ? " acting" : ""}`;
      router.group.setAttribute("class", `router ${look}${marks}`);
      router.shape.setAttribute("d", SHAPES[look]);
      router.title.textContent = `${router.id}: ${statusWords(shown, router.id)}`;
      looks.push(look);
      if (look !== "off") branches.push(...this.branchesOf(router, look, shown));
    }
    this.layers[1].replaceChildren(...branches);
    this.labels.show(shown, this);
    showLegend(shown.view, looks);
  }

  loop(hops) {
    const points = hops.flatMap(([id, link]) => [this.routers.get(id), this.links[link]]).filter(Boolean);
    return element("path", { class: "loop", d: `${through(points)}Z` });
  }

  // To its parent, or if it has no place in a tree, to each next hop of its kernel.
  branchesOf(router, look, shown) {
    const { view, places, routes, faults } = shown;
    const place = places.get(router.id);
    const hops = view === "kernel" || look === "down" || look === "inherited" ? routes.get(router.id) : place && [[place[3], place[2]]];
    return (hops ?? []).flatMap(([link, parent]) => {
      if (!this.links[link] || !this.routers.has(parent)) return [];
      const wayRound = view === "router" && this.bypassLayer.wayRound(link, router.id, parent, shown);
      if (wayRound) return [this.branchRound(wayRound, look)];
      return faults.cut.includes(link) ? [] : [this.branch(router, this.links[link], this.routers.get(parent), look)];
    });
  }

  branch(child, link, parent, look) {
    return element(
      "g", { class: look, "data-child": child.id, "data-parent": parent.id },
      element("path", { class: "branch", d: through([child, link, parent]) }),
      this.arrow(child, link, link.ends.length > 2 ? 0.6 : 1),
    );
  }

  branchRound(course, look) {
    const points = beside(course, 1.3 * this.radius);
    const arrows = points.flatMap((point, n) => (n % 4 === 2 ? [this.arrow(points[n - 1], point, 1)] : []));
    return element(
      "g", { class: `${look} round`, "data-child": course[0].id, "data-parent": course.at(-1).id },
      element("path", { class: "branch", d: through(points) }),
      ...arrows,
    );
  }

  arrow(from, to, share) {
    const degrees = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
    const [x, y] = ["x", "y"].map((axis) => from[axis] + share * (to[axis] - from[axis]));
    const transform = `translate(${x} ${y}) rotate(${degrees}) scale(${this.radius})`;
    return element("path", { class: "arrow", d: "M.7 0-.7.65-.3 0-.7-.65Z", transform });
  }
}
