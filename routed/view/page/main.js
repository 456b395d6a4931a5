// Ties the map and the timeline to their source: a live lab, or a report.

class Page {
  constructor({ network, report }) {
    this.network = network;
    this.chosen = network.routers.at(-1).id;
    this.subject = `router:${network.routers[0].id}`;
    document.title = `routed: ${network.name}`;
    byId("network").textContent = network.name;
    byId("source").textContent = `${counted(network.routers.length, "router")}, ${counted(network.links.length, "link")}`;
    for (const part of document.querySelectorAll("[data-only]")) {
      part.hidden = part.dataset.only !== (report ? "report" : "live");
    }
    const names = this.names = network.routers.map(({ id }) => id).sort(naturally);
    fillSelect(byId("router"), names.map((id) => [id, id]), this.chosen);
    byId("router").onchange = (event) => this.choose(event.target.value);
    this.link = this.pointedLink = null;
    const links = network.links.map(({ ends }, index) => [index, ends.join(" - ")]);
    fillSelect(byId("link"), [["", "none chosen"], ...links.sort((a, b) => naturally(a[1], b[1]))]);
    byId("link").onchange = ({ target }) => {
      this.chooseLink(target.value ? Number(target.value) : null);
      if (target.value) this.map.viewport.reveal(this.map.links[this.link]);
    };
    byId("subject").onchange = (event) => this.show(event.target.value);
    byId("follow").onclick = () => this.show(`router:${this.chosen}`);

    byId("open-help").onclick = () => byId("help").showModal();
    byId("close-help").onclick = () => byId("help").close();
    byId("show-costs").onchange = byId("show-distances").onchange = () => this.draw();

    this.table = new RouteTable((subject) => this.show(subject));
    this.timeline = new Timeline(network, () => this.draw());
    this.source = report ? new Report(this, report) : new LiveLab(this);
    this.map = new NetworkMap(network, {
      router: (id) => this.choose(id),
      link: (index) => {
        this.chooseLink(index);
        this.source.linkClicked();
      },
      pointAt: (index) => {
        this.pointedLink = index;
        this.draw();
      },
    });
  }

  load(phase, subjects) {
    this.subjects = subjects;
    this.timeline.load(phase, this.subject);
    const choices = [...new Set([...subjects, this.subject])].sort(naturally).map((subject) => {
      const steps = this.timeline.stepsOf(subject);
      return [subject, subjectTitle(subject) + (steps ? ` (${counted(steps, "step")})` : "")];
    });
    fillSelect(byId("subject"), choices, this.subject);
  }

  show(subject) {
    this.subject = subject;
    this.source.refresh();
  }

  choose(router) {
    this.chosen = byId("router").value = router;
    this.map.viewport.reveal(this.map.routers.get(router));
    this.draw();
    this.source.refresh();
  }

  chooseLink(index) {
    [this.link, this.pointedLink] = [index, null];
    byId("link").value = index ?? "";
    this.draw();
  }

  draw() {
    if (!this.timeline.phase) return;
    const frame = this.timeline.frame();
    this.map.show({ ...frame, chosen: this.chosen, chosenLink: this.pointedLink ?? this.link });
    showTrouble(frame);
    document.body.classList.toggle("kernel-only", frame.view === "kernel");
    byId("link-state").textContent = this.link === null ? "Choose a link to see its details." : linkWords(frame, this.link);
    byId("protection").textContent = this.link === null ? "" : protectionWords(frame, this.link);
    byId("place").textContent = `${subjectTitle(frame.subject)}: ${statusWords(frame, this.chosen)}`;
    this.table.show(this.source.hasTableOf(this.chosen) ? this.timeline.phase : null, this.chosen, frame);
    byId("follow").disabled = !this.subjects.includes(`router:${this.chosen}`);
    this.source.drawn(frame);
  }
}

new Page(JSON.parse(byId("data").textContent));
