// Starts and stops the lab's stream, and keeps its plot up to date.

const MOST_EVENTS = 100;

class LiveStream {
  constructor(lab, names, source, target) {
    this.lab = lab;
    this.events = new Map(); // titles by time
    this.choices = 0; // by which an answer about an earlier stream is known
    this.fields = ["source", "target", "version"].map((name) => byId(`stream-${name}`));
    fillSelect(this.fields[0], names.map((id) => [id, id]), source);
    fillSelect(this.fields[1], names.map((id) => [id, id]), target);
    for (const field of this.fields) field.onchange = () => this.stream && this.choose(true);
    onSingleClick(byId("toggle-stream"), () => this.choose(!this.stream));
  }

  async choose(shouldRun) {
    const [source, target, version] = this.fields.map((field) => field.value);
    await this.lab.send("stream", shouldRun ? { source, target, version: Number(version) } : null);
    this.choices++;
    await this.refresh().catch(() => {}); // the next look reports it
  }

  noteEvent({ began, zero, title }) {
    this.events.set(began, [began + zero / 1000, title]);
    if (this.events.size > MOST_EVENTS) this.events.delete(this.events.keys().next().value);
  }

  async refresh() {
    const { choices } = this;
    const stream = await this.lab.request("stream");
    if (stream === undefined || choices !== this.choices) return;
    const ends = (some) => (some ? [some.source, some.target, some.version] : []);
    // Another page may have chosen it.
    if (`${ends(stream)}` !== `${ends(this.stream)}`) ends(stream).forEach((value, n) => (this.fields[n].value = value));
    this.stream = stream;
    byId("toggle-stream").textContent = stream ? "Stop" : "Start";
    if (!stream) return; // the last plot stays to be read
    byId("stream-count").textContent = streamWords(stream);
    byId("plot").removeAttribute("hidden");
    plotStream(byId("plot"), stream, [...this.events.values()]);
  }
}
