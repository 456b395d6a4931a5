// Replays one phase for one subject. Position 0 is before its first event, and 1 just after it.

class Timeline {
  constructor(network, changed) {
    this.network = network;
    this.changed = changed;
    this.position = Infinity; // follows the end
    byId("position").oninput = (event) => this.seek(Number(event.target.value));
    byId("back").onclick = () => this.nudge(-1);
    byId("forward").onclick = () => this.nudge(1);
    byId("end").onclick = () => this.seek(Infinity);
    byId("play").onclick = () => (this.timer ? this.seek(this.position) : this.play());
    document.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step || event.altKey || event.target.closest("#link-value, #position, dialog")) return;
      event.preventDefault(); // or a list would change its choice, as it does with up and down
      this.nudge(step);
    });
  }

  load(phase, subject) {
    const isAnother = phase.began !== this.phase?.began || subject !== this.subject;
    this.phase = phase;
    this.subject = subject;
    this.history = phase.subjects[subject] ?? { before: [], after: [], steps: [], omitted: 0 };
    const rules = this.history.steps.map((rule) => ({ milliseconds: rule[0], router: rule[1], rule }));
    const { prefix } = this.history;
    this.routes = phase.routes.find((known) => known.prefix === prefix) ?? { before: [], after: [], changes: [] };
    const writes = this.routes.changes.map(([milliseconds, router, route]) => ({ milliseconds, router, prefix, route }));
    const { kind } = parseSubject(subject);
    this.turns = Bypasses.turningPoints(phase.bypasses);
    const events = phase.events.slice(1).map(([milliseconds, title, faults], index) =>
      ({ milliseconds, faults, title: title ?? faultWords(phase.events[index][2], faults, this.network) }));
    this.steps = [...events, ...(kind === "router" ? this.turns : []), ...rules, ...writes].sort((a, b) => a.milliseconds - b.milliseconds);
    const states = [...this.history.before, ...this.history.after, ...this.history.steps].map((row) => row.at(-1));
    const hasRoutes = this.routes.before.length || this.routes.after.length;
    this.view = !states.length && hasRoutes ? "kernel" : kind;
    this.mostDigits = mostDigits(states);
    this.firstLoop = this.findFirstLoop();
    if (isAnother) this.seek(Infinity);
    else this.changed();
  }

  // The length of that subject's replay, or 0 if neither its tree nor its routes have changed.
  stepsOf(subject) {
    const own = this.phase.activity[subject];
    return own ? own + this.phase.events.length - 1 + (parseSubject(subject).kind === "router" ? this.turns.length : 0) : 0;
  }

  // The number of the step that closes it, or 0.
  findFirstLoop() {
    const routes = new Map(this.routes.before);
    let faults = this.phase.events[0][2];
    return 1 + this.steps.findIndex((step) => {
      faults = step.faults ?? faults;
      return step.prefix && loopsFrom([step.router], routes.set(step.router, step.route), faults).length;
    });
  }

  get last() {
    return this.steps.length + 2;
  }

  nudge(by) {
    if (this.phase) this.seek(Math.max(0, Math.min(this.position, this.last) + by));
  }

  seek(position) {
    clearInterval(this.timer);
    this.timer = null;
    this.position = position >= this.last ? Infinity : position;
    this.changed();
  }

  play() {
    if (this.position === Infinity) this.position = 0;
    this.timer = setInterval(() => {
      if (++this.position >= this.last) this.seek(Infinity);
      else this.changed();
    }, Math.max(40, Math.min(700, 25000 / this.last)));
    this.changed();
  }

  // They change between the steps too.
  bypassesAfter(step) {
    const { before, changes } = this.phase.bypasses;
    const bypasses = new Bypasses(before);
    const isPast = ([milliseconds], index) => (step.bypass ? index <= step.index : milliseconds <= step.milliseconds);
    for (const [, row] of changes.filter(isPast)) bypasses.apply(bypassOf(row));
    return bypasses;
  }

  stepWords(step) {
    if (step.faults) return step.title;
    if (step.rule) return ruleWords(step.rule);
    return step.bypass ? bypassStepWords(step) : routeStepWords(step);
  }

  // Since the event.
  timeOf(step) {
    return duration(Math.max(0, step.milliseconds - this.phase.zero));
  }

  summary() {
    const own = this.steps.filter((step) => step.rule || step.prefix);
    const { omitted } = this.history;
    if (!own.length) return "This tree has not changed.";
    if (omitted) return `The replay leaves out the last ${counted(omitted, "rule")}.`;
    const loop = this.firstLoop ? ` Packets first go round a loop at step ${this.firstLoop}.` : "";
    return `The replay has ${counted(this.steps.length, "step")}. This tree last changed after ${this.timeOf(own.at(-1))}.${loop}`;
  }

  showPosition(step, number) {
    const isAtEnd = this.position === Infinity;
    let text = this.position === 0 ? "Before the event." : "The event has just happened.";
    if (this.position === 1 && this.phase.events.length > 1 && this.phase.events[0][1]) text = `First: ${this.phase.events[0][1]}.`;
    if (step) text = `Step ${number} of ${this.steps.length}, at ${this.timeOf(step)}: ${this.stepWords(step)}`;
    if (isAtEnd) text = this.summary();
    if (text !== byId("step").textContent) byId("step").textContent = text; // or it is read out again
    byId("title").textContent = this.phase.title.replace(/^./, (first) => first.toUpperCase());
    byId("play").textContent = this.timer ? "Pause" : isAtEnd ? "Replay" : "Go on";
    byId("position").max = this.last;
    byId("position").value = Math.min(this.position, this.last);
    byId("position").setAttribute("aria-valuetext", text);
  }

  // What the page shows at the present position.
  frame() {
    const { before, after, root, prefix } = this.history;
    const { subject, view, network } = this;
    const isAtEnd = this.position === Infinity;
    const taken = isAtEnd ? [] : this.steps.slice(0, Math.max(0, this.position - 1));
    let places = new Map(isAtEnd ? after : before);
    const routes = new Map([...this.routes.before, ...(isAtEnd ? this.routes.after : [])]);
    let faults = isAtEnd ? this.phase.faults : this.position ? this.phase.events[0][2] : this.phase.faultsBefore;
    const forgetTheDown = () => faults.down.forEach((router) => places.delete(router));
    forgetTheDown();
    for (const step of taken) {
      if (step.faults) {
        faults = step.faults;
        forgetTheDown();
      }
      if (step.rule) places.set(step.router, step.rule[3]);
      if (step.prefix) routes.set(step.router, step.route);
    }
    const step = taken.at(-1);
    this.showPosition(step, taken.length);
    const milliseconds = step?.milliseconds ?? (isAtEnd ? Infinity : -1);
    const costOf = (link) => faults.costs[link] ?? network.links[link]?.cost ?? 0;
    if (view === "kernel") {
      places = placesFromRoutes(routes, root, costOf, faults);
      this.mostDigits = Math.max(this.mostDigits, mostDigits([...places.values()]));
    }
    return {
      ...{ network, subject, view, root, prefix, places, routes, faults, costOf, milliseconds },
      bypasses: this.bypassesAfter(step ?? { milliseconds }),
      cutOff: cutOffRouters({ network, faults, routes, root }),
      loops: loopsFrom(routes.keys(), routes, faults),
      acting: step?.router,
      moment: step ? `at ${this.timeOf(step)}` : isAtEnd ? "" : "before the event",
      mostDigits: this.mostDigits,
    };
  }
}

const mostDigits = (places) => places.reduce((most, place) => Math.max(most, `${place[1] ?? ""}`.length), 0);
