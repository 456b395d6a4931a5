// Colours the map by the loads with no fault, or after the failure that is chosen.
const { unit, links, capacities, failures } = JSON.parse(document.getElementById("data").textContent);
const buttons = [...document.querySelectorAll("tbody button")];
const usual = { event: "no fault", routers: [], cut_off: [], loads_after: links.map((link) => link.load) };

const number = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
const colour = (share) => `hsl(${55 - 65 * share} ${55 + 40 * share}% ${72 - 44 * share}%)`;
const level = (link, load) => (capacities ? load / capacities[link] : load);

// One scale for all failures, so that their maps can be compared.
let highest = Number.MIN_VALUE;
for (const { loads_after } of [usual, ...failures]) {
  loads_after.forEach((loads, link) => (highest = Math.max(highest, level(link, Math.max(...loads)))));
}

function show(failure) {
  const dead = failure.kind === "router" ? failure.routers[0] : null;
  for (const path of document.querySelectorAll("path")) {
    const link = Number(path.dataset.link), { ends } = links[link];
    const sender = ends[path.dataset.end], load = failure.loads_after[link][path.dataset.end];
    const hasFailed = link === failure.link || sender === dead || (ends.length === 2 && ends.includes(dead));
    const share = level(link, load) / highest;
    path.classList.toggle("failed", hasFailed);
    path.setAttribute("stroke", load ? colour(share) : "#ccc");
    path.setAttribute("stroke-width", 4 + 10 * share);
    const used = capacities ? `, ${number(100 * level(link, load))}% of its capacity` : "";
    const receivers = ends.filter((end) => end !== sender).join(", ");
    path.firstChild.textContent = `${sender} > ${receivers}: ${hasFailed ? "failed" : `${number(load)} ${unit}${used}`}`;
  }
  for (const router of document.querySelectorAll("[data-router]")) {
    router.classList.toggle("failed", router.dataset.router === dead);
    router.classList.toggle("cut-off", failure.cut_off.includes(router.dataset.router));
  }
  buttons.forEach((button, row) => button.setAttribute("aria-pressed", failures[row] === failure));
  document.getElementById("shown").textContent = failure === usual ? "Loads with no fault" : `Loads after: ${failure.event}`;
  document.getElementById("usual").disabled = failure === usual;
}

buttons.forEach((button, row) => button.addEventListener("click", () => show(failures[row])));
document.getElementById("usual").addEventListener("click", () => show(usual));
document.getElementById("scale").style.background = `linear-gradient(to right, ${[0, 0.25, 0.5, 0.75, 1].map(colour)})`;
document.getElementById("highest").textContent = capacities ? `${number(100 * highest)}% of capacity` : `${number(highest)} ${unit}`;
show(usual);
