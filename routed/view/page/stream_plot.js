// Plots a stream's delay above its loss, with a mark at each event.

const PLOT = { left: 62, right: 8, delay: [16, 62], loss: [76, 112], labels: 126 };
const SAMPLE_SECONDS = 0.1;

// To the next round figure.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [1, 1.5, 2, 3, 5, 7, 10].find((factor) => factor * power >= value)).toPrecision(2));
}

const delayWords = (milliseconds) => `${milliseconds.toFixed(milliseconds < 10 ? 2 : 1)} ms`;

function streamWords({ sent, lost, samples }) {
  const median = samples.at(-1)?.[3];
  const now = median === undefined ? "" : median === null ? "; none arrives" : `; delay ${delayWords(median)}`;
  return `${lost.toLocaleString("en")} of ${sent.toLocaleString("en")} lost${now}`;
}

// Runs of samples that pass the test.
function runsOf(samples, test) {
  const runs = [];
  samples.forEach((sample, n) => {
    if (!test(sample)) return;
    if (n && test(samples[n - 1])) runs.at(-1).push(sample);
    else runs.push([sample]);
  });
  return runs;
}

// A sample is [time, sent, lost, median delay, longest delay], and an event [time, title].
function plotStream(svg, { samples, seconds }, events) {
  const { width, height } = svg.getBoundingClientRect();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`); // so that a stopped plot shrinks with the window
  const right = width - PLOT.right;
  const now = (samples.at(-1)?.[0] ?? 0) + SAMPLE_SECONDS;
  const x = (time) => right - ((now - time) / seconds) * (right - PLOT.left);
  const text = (left, top, anchor, words, kind = "") =>
    element("text", { x: left, y: top, "text-anchor": anchor, class: kind }, words);
  const path = (kind, d) => element("path", { class: kind, d });
  const panel = (name, [top, bottom], most, unit) => ({
    y: (value) => bottom - Math.min(1, value / most) * (bottom - top),
    parts: [
      path("grid", `M${PLOT.left} ${top}H${right}M${PLOT.left} ${bottom}H${right}`),
      text(PLOT.left - 6, top + 4, "end", `${most} ${unit}`),
      text(0, (top + bottom) / 2 + 6, "start", name, "name"),
      text(PLOT.left - 6, bottom + 2, "end", "0"),
    ],
  });
  // One stray packet must not flatten the line, so the medians set the scale.
  const delay = panel("delay", PLOT.delay, roundUp(Math.max(0.1, ...samples.map((s) => 1.2 * s[3]))), "ms");
  const percent = ([, sent, lost]) => (sent ? (100 * lost) / sent : 0);
  const loss = panel("loss", PLOT.loss, roundUp(Math.max(5, ...samples.map(percent))), "%");

  const steps = (run, y) => run.map((s) => `${x(s[0])} ${y(s)}H${x(s[0] + SAMPLE_SECONDS)}`).join("L");
  const area = (run, y, [, bottom]) => `M${x(run[0][0])} ${bottom}L${steps(run, y)}V${bottom}Z`;
  const arrivals = runsOf(samples, (s) => s[3] !== null).flatMap((run) => [
    path("longest", area(run, (s) => delay.y(s[4]), PLOT.delay)),
    path("median", `M${steps(run, (s) => delay.y(s[3]))}`),
  ]);
  const outages = runsOf(samples, (s) => s[2] > 0);
  const losses = outages.flatMap((run, n) => {
    const bar = path("lost", area(run, (s) => loss.y(percent(s)), PLOT.loss));
    const start = x(run[0][0]);
    const hasRoom = start - (n ? x(outages[n - 1].at(-1)[0]) : PLOT.left) > 70;
    const count = run.reduce((sum, s) => sum + s[2], 0).toLocaleString("en");
    return hasRoom ? [bar, text(start - 4, PLOT.loss[1] - 5, "end", `${count} lost`, "count")] : [bar];
  });

  const within = events.filter(([time]) => samples.length && time > now - seconds && time <= now);
  const marks = within.flatMap(([time, title], n) => {
    const letters = Math.floor((x(time) - (n ? x(within[n - 1][0]) : 0) - 8) / 6.5);
    const words = title.length <= letters ? title : letters > 3 ? `${title.slice(0, letters - 1)}…` : "";
    return [path("event", `M${x(time)} 2V${PLOT.loss[1]}`), text(x(time) - 4, 10, "end", words)];
  });
  const ticks = [0, 1, 2, 3].map((third) => {
    const ago = (seconds * third) / 3;
    return text(x(now - ago), PLOT.labels, ago ? "middle" : "end", ago ? `${ago} s ago` : "now");
  });
  svg.replaceChildren(...delay.parts, ...loss.parts, ...marks, ...arrivals, ...losses, ...ticks);
}
