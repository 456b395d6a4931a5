// Writes names, distances and costs where they cover nothing else. What finds no room waits for a zoom.

// Boxes of [left, top, right, bottom], in a grid so that a thousand routers stay quick.
class Boxes {
  constructor(cellSize) {
    this.cellSize = cellSize;
    this.cells = new Map();
  }

  cellsUnder(box) {
    const [left, top, right, bottom] = box.map((edge) => Math.floor(edge / this.cellSize));
    const found = [];
    for (let x = left; x <= right; x++) {
      for (let y = top; y <= bottom; y++) {
        const key = x * 65536 + y;
        if (!this.cells.has(key)) this.cells.set(key, []);
        found.push(this.cells.get(key));
      }
    }
    return found;
  }

  add(box) {
    for (const cell of this.cellsUnder(box)) cell.push(box);
  }

  overlaps(a) {
    return new Set(this.cellsUnder(a).flat().filter((b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3])).size;
  }
}

const boxAround = ({ x, y }, across, up = across) => [x - across, y - up, x + across, y + up];
const isWithin = (a, b) => a[0] >= b[0] && a[1] >= b[1] && a[2] <= b[2] && a[3] <= b[3];
const between = (a, b, share) => ({ x: a.x + share * (b.x - a.x), y: a.y + share * (b.y - a.y) });
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];
const FIGURE_SIZE = 0.88; // of the names' size, as in the style sheet
// Pixels between typical neighbours. With less, figures would hide the tree.
const ROOM_FOR_DISTANCES = 45;
const ROOM_FOR_COSTS = 60;
const MARK_WEIGHT = 4; // an arrow or a cut counts as so many bits of link
const ROUTER_WEIGHT = 30; // close to a second router, a name would seem to be that one's
const DIGIT_WIDTH = 0.66 * FIGURE_SIZE;

class Labels {
  constructor(routers, links) {
    this.routers = routers;
    this.links = links;
    const ruler = document.createElement("canvas").getContext("2d");
    ruler.font = `100px ${getComputedStyle(document.body).fontFamily}`;
    this.ofRouters = new Map([...routers.keys()].map((id) => [id, {
      name: element("text", {}, id),
      distance: element("text", { "data-distance": id }),
      width: ruler.measureText(id).width / 100,
    }]));
    this.ofLinks = links.map((_, index) => element("text", { "data-cost": index, "text-anchor": "middle" }));
    const labels = [...this.ofRouters.values()];
    this.group = element(
      "g", { id: "labels" },
      element("g", { id: "costs" }, ...this.ofLinks),
      element("g", { id: "names" }, ...labels.map(({ name }) => name)),
      element("g", { id: "distances" }, ...labels.map(({ distance }) => distance)),
    );
  }

  show(frame, { radius, fontSize, room, bounds }) {
    const { places, chosen, acting, root, chosenLink, costOf, network } = frame;
    const cutOff = new Set(frame.cutOff);
    for (const [id, { name, distance }] of this.ofRouters) {
      name.classList.toggle("cut-off", cutOff.has(id));
      const look = lookOf(frame, id);
      distance.textContent = look === "down" || look === "destination" ? "" : (places.get(id)?.[1] ?? "");
      distance.setAttribute("class", look);
    }
    this.ofLinks.forEach((label, index) => {
      label.textContent = costOf(index);
      label.classList.toggle("changed", costOf(index) !== network.links[index].cost);
    });
    // Room is kept for the longest distance of the replay, so that labels stay put during it.
    const digits = byId("show-distances").checked ? frame.mostDigits : 0;
    const costs = byId("show-costs").checked ? this.ofLinks.map((label) => label.textContent.length) : null;
    const important = [acting, chosen, root];
    const signature = JSON.stringify([important, chosenLink, radius, room, bounds, digits, costs]);
    if (signature === this.signature) return;
    [this.signature, this.radius, this.fontSize, this.bounds] = [signature, radius, fontSize, bounds];
    this.group.setAttribute("font-size", fontSize);
    this.group.setAttribute("stroke-width", fontSize / 3.5);
    this.markObstacles();
    // Those in a crowd have the least choice, and so choose first.
    const crowd = new Map([...this.routers].map(([id, router]) => [id, this.taken.overlaps(boxAround(router, 4 * fontSize))]));
    const ids = [...crowd.keys()].sort((a, b) => important.includes(b) - important.includes(a) || crowd.get(b) - crowd.get(a));
    for (const id of ids) {
      const hasFigure = id !== root && (room >= ROOM_FOR_DISTANCES || important.includes(id));
      this.placeName(id, hasFigure ? digits : 0, important.includes(id));
    }
    this.links.forEach((_, index) => {
      const hasFigure = costs && (room >= ROOM_FOR_COSTS || index === chosenLink);
      this.placeCost(index, hasFigure ? costs[index] : 0, index === chosenLink);
    });
  }

  // A label never covers a router or another label, and covers as little of the links as it can.
  markObstacles() {
    [this.taken, this.wires, this.surroundings] = [0, 1, 2].map(() => new Boxes(3 * this.fontSize));
    for (const router of this.routers.values()) {
      this.taken.add(boxAround(router, 1.1 * this.radius));
      this.surroundings.add(boxAround(router, 2.4 * this.radius));
    }
    for (const link of this.links) {
      for (let n = 0; n < MARK_WEIGHT; n++) this.wires.add(boxAround(link, 0.6 * this.radius));
      for (const end of link.ends.map((id) => this.routers.get(id))) {
        const marks = Math.min(30, Math.ceil((2 * Math.hypot(end.x - link.x, end.y - link.y)) / this.fontSize));
        for (let n = 0; n < marks; n++) this.wires.add(boxAround(between(link, end, n / marks), this.fontSize / 8));
      }
    }
  }

  bestOf(spots) {
    const free = spots.filter(({ box }) => !this.taken.overlaps(box) && (!this.bounds || isWithin(box, this.bounds)));
    for (const spot of free) spot.crossings = this.wires.overlaps(spot.box) + (spot.penalty ?? 0);
    return free.sort((a, b) => a.crossings - b.crossings)[0];
  }

  // The distance goes under the name, or else after it. The name alone is the last resort.
  placeName(id, digits, isImportant) {
    const { x, y } = this.routers.get(id);
    const { name, distance, width } = this.ofRouters.get(id);
    const size = this.fontSize;
    const [nameWidth, figureWidth] = [width * (isImportant ? 1.15 : 1) * size, digits * DIGIT_WIDTH * size];
    const spots = (form, across, up, penalty = 0) => SIDES.map(([dx, dy]) => {
      const gap = this.radius * (dx && dy ? 1.15 : 1.5) * (isImportant ? 1.4 : 1);
      const middle = { x: x + dx * (gap + across / 2), y: y + dy * (gap + up / 2) };
      const box = boxAround(middle, across / 2, up / 2);
      return { form, dx, box, penalty: penalty + 3 * Math.abs(dx * dy) + ROUTER_WEIGHT * this.surroundings.overlaps(box) };
    });
    const alone = spots("alone", nameWidth, size);
    const both = digits ? [
      ...spots("under", Math.max(nameWidth, figureWidth), 2 * size),
      ...spots("after", nameWidth + size / 3 + figureWidth, size, 5),
    ] : alone;
    const spot = this.bestOf(both) ?? (isImportant ? both[0] : this.bestOf(alone));
    name.classList.toggle("note", isImportant);
    name.setAttribute("display", spot ? "inline" : "none");
    distance.setAttribute("display", spot && spot.form !== "alone" ? "inline" : "none");
    if (!spot) return;
    this.taken.add(spot.box);
    const [left, top, right] = spot.box;
    const side = spot.form === "after" ? 0 : 1 - spot.dx;
    const put = (label, across, down) => {
      label.setAttribute("text-anchor", ["start", "middle", "end"][side]);
      label.setAttribute("x", left + (side * (right - left)) / 2 + across);
      label.setAttribute("y", top + 0.85 * size + down);
    };
    put(name, 0, 0);
    if (spot.form === "after") put(distance, nameWidth + size / 3, 0);
    else put(distance, 0, size);
  }

  // On the link itself, so that it is plain whose cost it is, but clear of the arrow in the middle.
  placeCost(index, digits, isImportant) {
    const [link, label] = [this.links[index], this.ofLinks[index]];
    const [across, up] = [((digits + 0.4) * DIGIT_WIDTH * this.fontSize) / 2, (FIGURE_SIZE * this.fontSize) / 2];
    const spots = digits ? link.ends.flatMap((id) => {
      const end = this.routers.get(id);
      const length = Math.hypot(end.x - link.x, end.y - link.y);
      const [dx, dy] = [(end.x - link.x) / length, (end.y - link.y) / length];
      const at = (along, aside, penalty) => {
        const point = { x: link.x + along * dx - aside * dy, y: link.y + along * dy + aside * dx };
        return { point, box: boxAround(point, across, up), penalty };
      };
      const clear = this.radius + Math.abs(dx) * across + Math.abs(dy) * up;
      const beside = this.radius * 0.4 + Math.abs(dy) * across + Math.abs(dx) * up;
      const along = [clear, clear + this.fontSize].filter((offset) => offset < length - this.radius);
      return [...along.map((offset, n) => at(offset, 0, n)), at(0, beside, 10)];
    }) : [];
    const spot = this.bestOf(spots) ?? (isImportant ? spots[0] : undefined);
    label.setAttribute("display", spot ? "inline" : "none");
    if (!spot) return;
    this.taken.add(spot.box);
    label.setAttribute("x", spot.point.x);
    label.setAttribute("y", spot.point.y + 0.72 * up);
  }
}
