"use strict";
// Small helpers, and how things are put into words. Names only ever become text nodes.

const byId = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const isShape = ["svg", "g", "path", "text", "title"].includes(tag);
  const made = isShape
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// The second click of a double click would repeat the first, or undo it.
function onSingleClick(target, action) {
  target.addEventListener("click", (event) => event.detail > 1 || action());
}

// Leaves a list alone if it has not changed, so that it stays open while the lab goes on.
function fillSelect(select, choices, value) {
  const signature = JSON.stringify(choices);
  if (select.signature !== signature) {
    select.signature = signature;
    select.replaceChildren(...choices.map(([key, text]) => new Option(text, key)));
  }
  if (value !== undefined) select.value = value;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const naturally = new Intl.Collator("en", { numeric: true }).compare;

function duration(milliseconds) {
  if (milliseconds === 0) return "0 ms";
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(2)} s`;
  return `${milliseconds.toFixed(milliseconds < 100 ? 1 : 0)} ms`;
}

function parseSubject(subject) {
  const colon = subject.indexOf(":");
  return { kind: subject.slice(0, colon), name: subject.slice(colon + 1) };
}

function subjectTitle(subject) {
  const { kind, name } = parseSubject(subject);
  return `${{ router: "Paths to", group: "Group", pin: "Pin" }[kind]} ${name}`;
}

const RULES = {
  R_C: "takes a shorter path",
  R_S: "switches to an equally short path",
  R_EB: "learns that its path is broken or longer",
  R_EF: "knows that all below it have heard",
  R_R: "joins the tree again",
  R_I: "leaves the tree",
  R_E: "learns that its path is broken or longer",
  S1: "drops a parent that is not closer",
  S2: "takes a better path after the hold time",
  C1: "starts to contain the fault",
  C2: "ends the containment",
  SC: "recalls the containment",
  relax: "believes its best neighbour",
  give_up: "has counted to infinity",
  corrupted: "is corrupted",
  restored: "takes its place from before the restart",
  state: "as first seen",
  join: "joins the group",
  leave: "leaves the group",
  lead: "leads the group",
  freeze: "stops forwarding",
  measure: "updates the length of its branch",
  release: "has no children left",
  aim: "turns to the nearest part of the tree",
  attach: "attaches to the tree",
  pin: "follows the ends' paths",
};

// What has changed, if no command tells of it.
function faultWords(before, after, { links }) {
  const name = (link) => links[link].ends.join(" - ");
  const onlyIn = (a, b, kind) => a[kind].filter((item) => !b[kind].includes(item));
  return [
    ...onlyIn(after, before, "cut").map((link) => `${name(link)} loses its carrier`),
    ...onlyIn(before, after, "cut").map((link) => `${name(link)} has its carrier again`),
    ...onlyIn(after, before, "down").map((router) => `the daemon of ${router} ends`),
    ...onlyIn(before, after, "down").map((router) => `the daemon of ${router} starts`),
  ].join("; ") || "a link is changed";
}

function placeWords(place) {
  const [status, distance, parent] = place;
  return status + (distance === null ? "" : ` at ${distance}`) + (parent ? `, via ${parent}` : "");
}

function ruleWords([, router, rule, place]) {
  const what = Object.hasOwn(RULES, rule) ? ` (${RULES[rule]})` : "";
  return `${router}, ${rule}${what}; now ${placeWords(place)}`;
}
