// Shows recorded runs.

class Report {
  constructor(page, { source, runs, focuses, columns, rows, settings, notes }) {
    this.page = page;
    this.runs = runs;
    byId("source").textContent += `, ${source}`;
    const [phases] = Object.values(runs);
    const first = Math.min(1, phases.length - 1);
    fillSelect(byId("engine"), Object.keys(runs).map((name) => [name, name]));
    fillSelect(byId("phase"), phases.map((phase, index) => [index, phase.title]), first);
    const followEvent = () => page.show(focuses[byId("phase").value] ?? page.subject);
    byId("engine").onchange = () => this.refresh();
    byId("phase").onchange = followEvent;
    byId("to-timings").onclick = () => byId("timings").focus();
    const fields = Object.keys(columns).filter((field) => rows.some((row) => row[field] !== null));
    this.showTimings(columns, fields, rows);
    byId("clock").textContent = CLOCKS[source] ?? "";
    showTerms(byId("columns"), fields.map((field) => [columns[field], COLUMNS[field]]));
    showTerms(byId("engines"), Object.keys(runs).map((name) => [name, ENGINES[name] ?? "An engine from a file of your own."]));
    showTerms(byId("settings"), [...Object.entries(settings), ...notes.map((note) => ["Note", note])]);
    queueMicrotask(followEvent);
  }

  refresh() {
    const phase = this.runs[byId("engine").value][byId("phase").value];
    const [kept, all] = [phase.subjects, phase.activity].map((subjects) => Object.keys(subjects));
    const leftOut = all.filter((subject) => !(subject in phase.subjects)).length;
    byId("left-out").textContent = leftOut ? `The report leaves out ${counted(leftOut, "destination")}.` : "";
    this.page.load(phase, kept);
  }

  // Bars compare the rows of one event, or all rows where only one engine ran.
  showTimings(columns, fields, rows) {
    const table = byId("timings").querySelector("table");
    const isFigure = (field) => rows.some((row) => typeof row[field] === "number");
    const cell = (tag, field, text) => element(tag, isFigure(field) ? { class: "figure" } : {}, text);
    const text = (field, value) => {
      if (typeof value === "boolean") return value ? "yes" : "no";
      if (typeof value !== "number") return value ?? "";
      return field.endsWith("_seconds") ? duration(1000 * value) : value.toLocaleString("en");
    };
    table.tHead.append(element("tr", {}, ...fields.map((field) => cell("th", field, columns[field]))));
    const ordered = [...rows].sort((a, b) => a.phase - b.phase);
    ordered.forEach((row, index) => {
      const isFirst = row.phase !== ordered[index - 1]?.phase;
      const isRepeated = !isFirst && row.event === ordered[index - 1].event; // a seed may draw its own events
      const rivals = rows.filter((other) => other.phase === row.phase || Object.keys(this.runs).length === 1);
      const cells = fields.map((field) => {
        const made = cell("td", field, field === "event" && isRepeated ? "" : text(field, row[field]));
        const most = Math.max(...rivals.map((other) => other[field]));
        made.style.setProperty("--share", `${field === "seed" ? 0 : (100 * row[field]) / most || 0}%`);
        return made;
      });
      table.tBodies[0].append(element("tr", isFirst ? { class: "first" } : {}, ...cells));
    });
  }

  hasTableOf() {
    return true;
  }

  linkClicked() {}

  drawn() {}
}
