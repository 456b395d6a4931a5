// Shows the chosen router's table as it is at the timeline's position.

class RouteTable {
  constructor(showTree) {
    this.showTree = showTree;
    this.body = byId("routes").tBodies[0];
    this.box = byId("routes").parentElement;
    this.body.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.scrollToDestination()).observe(this.box);
  }

  // `phase` is null while the router's routes are still being fetched.
  show(phase, router, frame) {
    const rows = phase ? tableAt(phase, router, frame) : [];
    const name = ({ owners }) => owners.join(", ");
    const kind = ({ prefix, owners }) => 4 * !owners.length + 2 * (owners.length > 1) + isIpv6(prefix);
    rows.sort((a, b) => kind(a) - kind(b) || naturally(name(a), name(b)));
    byId("moment").textContent = `Routes of ${router} ${frame.moment}`;
    const signature = JSON.stringify([rows, frame.prefix, router]);
    if (signature === this.signature) return;
    this.signature = signature;
    const focused = this.body.querySelector(":focus")?.dataset.prefix;
    this.body.replaceChildren(...rows.map((row) => this.row(row, phase, row.prefix === frame.prefix)));
    // The table is one stop for the Tab key, and up and down move within it.
    const shown = this.body.querySelector(".shown");
    (shown ?? this.body.rows[0])?.setAttribute("tabindex", 0);
    [...this.body.rows].find((row) => row.dataset.prefix === focused)?.focus({ preventScroll: true });
    const choice = shown && `${router} ${frame.prefix}`;
    if (choice !== this.scrolledFor) this.scrollToDestination();
    this.scrolledFor = choice;
  }

  scrollToDestination() {
    const shown = this.body.querySelector(".shown");
    if (!shown) return;
    const [top, heading] = [shown.offsetTop - this.box.scrollTop, this.body.offsetTop];
    const isInSight = top >= heading && top + shown.offsetHeight <= this.box.clientHeight;
    if (!isInSight) this.box.scrollTop = shown.offsetTop - (this.box.clientHeight + heading - shown.offsetHeight) / 2;
  }

  press(event) {
    const { key, target: row } = event;
    const { rows } = this.body;
    const next = { ArrowUp: row.previousSibling, ArrowDown: row.nextSibling, Home: rows[0], End: rows[rows.length - 1] }[key];
    if (next) next.focus();
    else if (key === "Enter" || key === " ") row.click();
    else return;
    event.preventDefault();
  }

  row({ prefix, owners, via, was, distance }, phase, isShown) {
    const name = owners.join(", ") || "unknown";
    const made = element(
      "tr", { "data-prefix": prefix, tabindex: -1 },
      element("td", {}, name),
      element("td", {}, prefix),
      element("td", { title: was ? `${via}; before the event: ${was}` : via }, via),
      element("td", { class: "figure" }, distance ?? ""),
    );
    made.classList.toggle("changed", was !== null);
    made.classList.toggle("shown", isShown);
    if (owners.length === 1 && `router:${owners[0]}` in phase.subjects) {
      made.classList.add("leads");
      made.onclick = () => this.showTree(`router:${owners[0]}`);
    }
    return made;
  }
}
