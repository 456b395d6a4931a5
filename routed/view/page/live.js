// Follows a running lab, and sends it commands.

const LONGEST_WAIT = 10000; // milliseconds, for an answer that changes nothing
const NO_ANSWER = "The lab does not answer: it has ended, or cannot be reached. This is its last state.";

class LiveLab {
  constructor(page) {
    this.page = page;
    // The page belongs to the lab that served it. Another token means another lab, with its own map.
    this.token = location.hash.slice(1);
    addEventListener("hashchange", () => location.reload());
    this.size = byId("source").textContent;
    onSingleClick(byId("toggle-link"), () => this.linkClicked());
    onSingleClick(byId("heal-all"), () => this.change({ command: "heal", ends: [] }));
    this.letChangeLink();
    onSingleClick(byId("toggle-daemon"), () =>
      this.change({ command: this.isDown() ? "start" : "kill", router: page.chosen }));
    onSingleClick(byId("corrupt"), () =>
      this.change({ command: "corrupt", router: page.chosen, destination: parseSubject(page.subject).name }));
    byId("notice").onclick = () => byId("notice").replaceChildren();
    this.stream = new LiveStream(this, page.names, page.chosen, parseSubject(page.subject).name);
    this.follow();
  }

  letChangeLink() {
    const [property, field] = [byId("link-property"), byId("link-value")];
    property.onchange = () => ([field.value, field.placeholder] = ["", property.selectedOptions[0].dataset.example]);
    property.onchange();
    onSingleClick(byId("change-link"), () => this.change({ command: "link", link: this.page.link, [property.value]: field.value }));
    field.addEventListener("keydown", ({ key }) => key === "Enter" && byId("change-link").click());
  }

  // Undefined if there is no news, or no lab. Only what the lab itself objects to is an error.
  async request(path, options = { signal: AbortSignal.timeout(LONGEST_WAIT) }) {
    let response, text;
    try {
      response = await fetch(path, { ...options, headers: { "X-Token": this.token } });
      text = await response.text();
    } catch {
      return this.noteContact(NO_ANSWER);
    }
    if (response.status === 403) return this.noteContact(text);
    this.noteContact("");
    if (!response.ok) throw new Error(text);
    return text ? JSON.parse(text) : undefined;
  }

  noteContact(problem) {
    if (problem === this.problem) return;
    this.problem = byId("contact").textContent = problem;
    byId("source").textContent = `${this.size}, ${problem ? "not connected" : "live"}`;
    this.page.draw();
  }

  async send(path, wish) {
    byId("notice").textContent = "";
    await this.request(path, { method: "POST", body: JSON.stringify(wish) })
      .catch((error) => this.complain(error));
  }

  // Until the page shows its effect, the same command again would only wipe its replay.
  async change(wish) {
    const text = JSON.stringify(wish);
    if (this.problem || !this.phase || text === this.underWay) return;
    this.underWay = text;
    await this.send("command", wish);
    await this.refresh();
    this.underWay = null;
  }

  async follow() {
    await Promise.all([this.refresh(), this.stream.refresh().catch((error) => this.complain(error))]);
    setTimeout(() => this.follow(), 250);
  }

  complain(error) {
    byId("notice").textContent = error.message;
  }

  // The lab sends the shown tree and the chosen router's table, and only if there is news.
  async refresh() {
    const { subject, chosen: router } = this.page;
    const since = subject === this.phase?.subject && router === this.phase.router ? this.phase.version : "";
    const phase = await this.request(`phase?${new URLSearchParams({ subject, router, since })}`)
      .catch((error) => this.complain(error));
    const isStale = subject !== this.page.subject || router !== this.page.chosen || phase?.version < this.phase?.version;
    if (!phase || isStale) return;
    this.phase = { ...phase, subject, router };
    this.stream.noteEvent(phase);
    this.page.load(this.phase, Object.keys(phase.activity));
  }

  hasTableOf(router) {
    return router === this.phase.router;
  }

  isDown() {
    return this.phase?.faults.down.includes(this.page.chosen);
  }

  isBroken(link) {
    return [...this.phase.faults.cut, ...this.phase.faults.silent].includes(link);
  }

  linkClicked() {
    const { link } = this.page;
    if (this.phase) this.change({ command: this.isBroken(link) ? "heal" : "cut", link });
  }

  drawn({ view, subject, root }) {
    byId("toggle-link").textContent = this.isBroken(this.page.link) ? "Heal" : "Cut";
    byId("toggle-daemon").textContent = this.isDown() ? "Start" : "Kill";
    const hasLink = this.page.link !== null;
    const isPossible = {
      ...{ "toggle-link": hasLink, "link-value": hasLink, "change-link": hasLink },
      ...{ "heal-all": true, "toggle-daemon": true, "toggle-stream": true },
      corrupt: view === "router" && subject === `router:${root}` && root !== this.page.chosen && !this.isDown(),
    };
    for (const id in isPossible) byId(id).disabled = !isPossible[id] || Boolean(this.problem);
  }
}
