// Asks the controller for the present picture every second, and redraws what has changed.

import { element, fillTable, patch } from "./table.js";
import { amount, band, count, linkName, percent, printable, share, span } from "./text.js";
import { drawTree } from "./tree.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 10_000;
const HISTORY_SECONDS = 300;
const ROOTS_LISTED = 12;

const find = (selector) => document.querySelector(selector);
const history = [];
let drawn = "";

const GROUP = ["group", (call) => call.group];
const CALL = [
  ["call", (call) => call.id, "title"],
  ["from", (call) => call.src],
  ["to", (call) => call.dst],
  GROUP,
  ["bandwidth", (call) => amount(call.bandwidth), "number"],
];
const WAITING = [
  ["place", (call) => count(call.place), "number place"],
  ...CALL,
  ["waited", (call) => span(call.age), "number"],
  ["why", (call) => call.why, "prose why"],
];
const RATE = [
  ["rate", (call) => amount(call.rate), "number"],
  ["ceiling", (call) => (call.ceiling ? amount(call.ceiling) : "–"), "number"],
];
const activeColumns = (isElastic) => [
  ...CALL,
  ...(isElastic ? RATE : []),
  ["waited", (call) => span(call.start - call.arrival), "number"],
  ["active for", (call) => span(call.age), "number"],
  ["", (call) => (call.closing ? "ended, and booked until its source has stopped" : ""), "prose"],
];
const ENDED = [
  ...CALL,
  ["waited", (call) => span((call.start ?? call.end) - call.arrival), "number"],
  ["lasted", (call) => (call.start ? span(call.end - call.start) : "–"), "number"],
  ["ended", (call) => `${new Date(call.end * 1000).toLocaleTimeString()}, ${ending(call)}`, "phrase"],
  ["outcome", (call) => call.outcome ?? "–", "prose"],
];
const groupColumns = (hasService) => [
  ["group", (group) => group.name, "title"],
  ["weight", (group) => amount(group.weight), "number"],
  ["active", (group) => count(group.admitted), "number"],
  ["waiting", (group) => count(group.queued), "number"],
  ...(hasService ? [["service", (group) => amount(group.service ?? 0), "number"]] : []),
  ["rate", (group) => amount(group.rate), "number"],
  ["share", (group) => `${Math.round(100 * group.share)}%`, "number"],
  ["", (group) => filling(group.share, group.share ? "low" : "idle"), "bar"],
];
const CONTROLLERS = [
  ["name", (controller) => controller.name, "title"],
  ["state", (controller) => (controller.state === "up" && !controller.answered ? "not answering" : controller.state)],
  ["active", (controller) => (controller.answered ? count(controller.admitted) : "–"), "number"],
  ["waiting", (controller) => (controller.answered ? count(controller.queued) : "–"), "number"],
  ["roots", ({ roots }) => roots.slice(0, ROOTS_LISTED).join(", ") + (roots[ROOTS_LISTED] ? ", …" : ""), "prose"],
];
const linkColumns = (isElastic) => [
  ["link", (link) => linkName(link.a, link.b, link.duplex), "title"],
  ["", bar, "bar"],
  ["use", percent, "number"],
  ["booked", (link) => `${amount(link.used)} of ${amount(link.capacity)}`, "number"],
  ...(isElastic ? [["lent", (link) => amount(link.lent), "number"]] : []),
];

function ending(call) {
  return call.reason !== "teardown" ? call.reason : call.start ? "torn down" : "withdrawn";
}

function filling(part, className) {
  const filled = element("div", "", className);
  filled.style.width = `${100 * Math.min(part, 1)}%`;
  return filled;
}

function bar(link) {
  const filled = filling(share(link), band(link));
  if (!link.lent || link.closed) return filled;
  return element("span", [filled, filling(link.lent / link.capacity, "lent")]);
}

function drawHistory({ time, counts }) {
  if (time !== history.at(-1)?.time) history.push({ time, ...counts });
  while (history[0].time < time - HISTORY_SECONDS) history.shift();
  const seconds = Math.max(time - history[0].time, 10);
  const peak = Math.max(...history.flatMap((sample) => [sample.admitted, sample.queued]));
  for (const [name, field] of [["active", "admitted"], ["waiting", "queued"]]) {
    const point = (sample) => `${300 * (1 - (time - sample.time) / seconds)},${60 - (56 * sample[field]) / (peak || 1)}`;
    find(`#history polyline.${name}`).setAttribute("points", history.map(point).join(" "));
    find(`#${name}-count`).textContent = count(counts[field]);
  }
  find("#history .note").textContent = `the last ${span(seconds)}; the peak is ${count(peak)}`;
}

function drawNetwork(view) {
  const subject = JSON.stringify([view.tree, view.links, view.calls.map((call) => call.blocked_on), innerWidth]);
  if (subject === drawn && view.tree.size !== null) return;
  drawn = subject;
  const shown = drawTree(find("#tree"), view);
  const total = view.tree.size ?? (view.omitted.links ? view.counts.links : 0);
  const cut = total > shown ? `the busiest ${count(shown)} of ${count(total)} links` : "";
  find("#network .note").textContent = cut || (view.tree.size === null ? "an open star: leaves appear as they call" : "");
}

function show(view) {
  const inState = (state) => view.calls.filter((call) => call.state === state);
  find("#about").textContent = printable(`prefix ${view.prefix} · policy ${view.policy}${view.duplex ? " · duplex" : ""}`);
  const linksListed = view.tree.links.length > 22 ? 18 : 8; // as many as fit beside the picture
  const isElastic = view.links.some((link) => link.lent) || inState("admitted").some((call) => call.ceiling);
  // Where every call is in its source's group, and the policy ignores groups, they are left out.
  const hasGroups = [...view.calls, ...view.ended].some((call) => call.group !== call.src);
  const hasService = view.groups.some((group) => group.service !== null);
  const needed = (columns) => columns.filter((column) => hasGroups || column !== GROUP);
  find("#groups").hidden = !hasGroups && !hasService;
  fillTable("#groups", groupColumns(hasService), view.groups, view.groups.length + view.groups_omitted, "busiest");
  drawNetwork(view);
  drawHistory(view);
  fillTable("#links", linkColumns(isElastic), view.links.slice(0, linksListed), view.counts.links, "busiest");
  fillTable("#waiting", needed(WAITING), inState("queued"), view.counts.queued, "first");
  fillTable("#active", needed(activeColumns(isElastic)), inState("admitted"), view.counts.admitted, "oldest");
  fillTable("#ended", needed(ENDED), view.ended, 0);
  fillTable("#controllers", CONTROLLERS, view.controllers, 0);
}

function say(state, words, warnings) {
  document.body.className = state;
  find("#liveness").textContent = words;
  const list = find("#warnings").cloneNode();
  list.append(...warnings.map((warning) => element("li", warning)));
  patch(find("#warnings"), list);
}

async function refresh() {
  let view;
  try {
    view = await (await fetch("view.json", { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  } catch {
    view = { answered: false, warnings: ["the controller that serves this page does not answer"] };
  }
  if (view.answered) show(view);
  if (!view.answered) say("stale", "out of date", view.warnings);
  else say(view.partial ? "partial" : "", view.partial ? "partial" : "live", view.warnings);
}

find("body").addEventListener("click", ({ target }) => {
  const name = target.closest(".shortened");
  if (!name || !getSelection().isCollapsed) return;
  document.documentElement.classList.toggle("whole-names");
  name.scrollIntoView({ block: "nearest" });
});

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
