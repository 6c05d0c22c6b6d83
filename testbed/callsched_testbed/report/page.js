"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const slice = data.seconds / data.active.length;
const sliceMiddles = { x0: slice / 2, dx: slice };
const timeCharts = ["calls", "use", "counts", "shares"];
const MOST_NAMED_ROWS = 30;
let timeRange = [0, data.seconds];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const groupColour = (part) => colour(`group-${part}`);
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 6 });

// Plotly reads a few HTML tags in any text that it draws.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text) => ([...text].length > 20 ? "…" + [...text].slice(-19).join("") : text);

const rules = () => ({ gridcolor: colour("rule"), tickcolor: colour("rule"), ticks: "outside", zeroline: false });
const axis = (own) => ({ ...rules(), fixedrange: true, ...own });
const timeAxis = () => axis({ range: [...timeRange], fixedrange: false, ticksuffix: " s", exponentformat: "none" });
const colourBar = (title, own) => ({ title: { text: title }, thickness: 10, outlinewidth: 0, ...own });

function plot(id, traces, layout) {
  const shared = {
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    font: { family: "system-ui, sans-serif", color: colour("muted") },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("muted"), font: { color: colour("text") } },
    margin: { l: 140, r: 90, t: 10, b: 28, autoexpand: false },
    showlegend: false,
  };
  const config = { responsive: true, displayModeBar: false, showTips: false, doubleClick: "autosize" };
  return Plotly.react(id, traces, { ...shared, ...layout }, config);
}

function drawCalls() {
  const link = data.links[element("link").value];
  const boxes = link.boxes.map(([start, duration, wait, bottom, height, isLoan, ...labels], at) => {
    const [id, src, dst, bandwidth] = labels.map((label) => asText(data.labels[label]));
    const times = `starts at ${number(start)} s, lasts ${number(duration)} s<br>waited ${number(wait)} s`;
    const loan = `borrows ${bandwidth}<br>from ${number(start)} s, for ${number(duration)} s`;
    const group = asText(data.labels[link.groups[at]]);
    const call = `call ${id}: ${src} → ${dst}, ${isLoan ? loan : `${bandwidth}<br>${times}`}`;
    const text = group === src ? call : `${call}<br>group ${group}`;
    return { start, duration, wait, bottom, height, text, opacity: isLoan ? 0.4 : 1 };
  });
  const column = (name) => boxes.map((box) => box[name]);
  const isCut = link.drawn < link.calls || link.loansDrawn < link.loans;
  const loans = link.loans ? ` and ${number(link.loansDrawn)} of ${number(link.loans)} loans` : "";
  element("drawn").textContent = isCut
    ? `Only the ${number(link.drawn)} largest of ${number(link.calls)} calls${loans} are drawn; ` +
      "grey is the use by all of them."
    : "";
  const allCalls = {
    ...sliceMiddles,
    y: link.use,
    visible: isCut,
    mode: "none",
    fill: "tozeroy",
    fillcolor: colour("rule"),
    line: { shape: "hvh" },
    hoverinfo: "skip",
    zorder: -1,
  };
  const byWait = {
    color: column("wait"),
    cmin: 0,
    cmax: Math.max(0, ...column("wait")) || 1,
    colorscale: [[0, colour("prompt")], [0.35, colour("delayed")], [1, colour("late")]],
    colorbar: colourBar("waited", { ticksuffix: " s" }),
  };
  const tones = data.groups.map((_, part) => groupColour(part));
  const calls = {
    type: "bar",
    x: column("start"),
    offset: 0,
    width: column("duration"),
    base: column("bottom"),
    y: column("height"),
    hovertext: column("text"),
    hoverinfo: "text",
    marker: {
      ...(element("by-group").checked ? { color: link.parts.map((part) => tones[part]) } : byWait),
      opacity: column("opacity"),
      line: { color: colour("card"), width: boxes.length > 400 || isCut ? 0 : 0.5 },
    },
  };
  const top = Math.max(1, ...boxes.map((box) => box.bottom + box.height));
  const title = { text: `capacity ${link.capacity}` };
  const yaxis = axis({ range: [0, top * 1.02], tickformat: ".0%", title });
  const traces = [allCalls, calls, ...(link.room ? [capacityLine(link)] : [])];
  return plot("calls", traces, { height: 260, barmode: "overlay", xaxis: timeAxis(), yaxis });
}

function capacityLine(link) {
  const line = { color: colour("text"), width: 2, shape: link.steps ? "hv" : "hvh" };
  if (!link.steps) return { ...sliceMiddles, y: link.room, mode: "lines", line, hoverinfo: "skip" };
  const steps = [...link.steps, [data.seconds, ...link.steps.at(-1).slice(1)]];
  return {
    x: steps.map(([time]) => time),
    y: steps.map(([, height]) => height),
    hovertext: steps.map(([, , capacity]) => `capacity ${capacity}`),
    hoverinfo: "text",
    mode: "lines",
    line,
  };
}

// Of the capacity in force. A closed link is full while calls drain from it, and blank after that.
const useOf = (link) =>
  link.room ? link.use.map((use, at) => (link.room[at] ? use / link.room[at] : use ? 1 : null)) : link.use;

function drawUse() {
  const rows = data.links.map((_, row) => row);
  const named = rows.filter((row) => row % Math.ceil(rows.length / MOST_NAMED_ROWS) === 0);
  const use = {
    type: "heatmap",
    ...sliceMiddles,
    y: rows,
    z: data.links.map(useOf),
    hoverongaps: false,
    text: data.links.map((link) => Array(link.use.length).fill(asText(link.name))),
    zmin: 0,
    zmax: 1,
    ygap: rows.length > MOST_NAMED_ROWS ? 0 : 2,
    colorscale: [[0, colour("idle")], [1, colour("busy")]],
    colorbar: colourBar("use", { tickformat: ".0%" }),
    hovertemplate: "%{text}<br>%{z:.0%} at %{x:,.6~r} s<extra></extra>",
  };
  const ticktext = named.map((row) => asText(shortened(data.links[row].name)));
  const yaxis = axis({ autorange: "reversed", tickvals: named, ticktext, showgrid: false });
  const height = 40 + Math.min(600, Math.max(110, 22 * rows.length));
  return plot("use", [use], { height, xaxis: { ...timeAxis(), showgrid: false }, yaxis });
}

function drawCounts() {
  const line = (name, tone) => ({
    name,
    ...sliceMiddles,
    y: data[name],
    mode: "lines",
    line: { color: colour(tone), width: 1.5 },
    hovertemplate: "%{y:,.1~f}",
  });
  return plot("counts", [line("active", "busy"), line("waiting", "late")], {
    height: 170,
    showlegend: true,
    legend: { x: 1, xanchor: "left", itemwidth: 30, font: { size: 11 } },
    hovermode: "x unified",
    xaxis: timeAxis(),
    yaxis: axis({ rangemode: "tozero", title: { text: "calls" } }),
  });
}

function drawShares() {
  const bands = data.groups.map((group, part) => ({
    ...sliceMiddles,
    y: group.share,
    stackgroup: "all",
    mode: "lines",
    line: { width: 0, shape: "hvh", color: groupColour(part) },
    fillcolor: groupColour(part),
    text: group.share.map(() => asText(group.name)),
    hovertemplate: "%{text}: %{y:.0%}<extra></extra>",
  }));
  const yaxis = axis({ range: [0, 1], tickformat: ".0%", title: { text: "share" } });
  return plot("shares", bands, { height: 220, hovermode: "x unified", xaxis: timeAxis(), yaxis });
}

function drawWaits() {
  const bars = {
    type: "bar",
    x: data.waits.map(([longest]) => (longest ? `≤ ${number(longest)} s` : "none")),
    y: data.waits.map(([, calls]) => calls),
    marker: { color: data.waits.map(([longest]) => colour(longest ? "late" : "prompt")) },
    hovertemplate: "%{x}: %{y:,} calls<extra></extra>",
  };
  return plot("waits", [bars], {
    height: 270,
    margin: { l: 50, r: 10, t: 10, b: 30 },
    xaxis: axis({ type: "category", tickangle: -45, showgrid: false, automargin: true }),
    yaxis: axis({ title: { text: "calls" }, automargin: true }),
  });
}

const drawAll = () => Promise.all([drawCalls(), drawUse(), drawCounts(), drawShares(), drawWaits()]);

function showLink(row) {
  element("link").value = row;
  element("timeline").scrollIntoView({ block: "nearest" });
  drawCalls();
}

function zoomTo(start, end) {
  timeRange = [start, end];
  drawAll();
}

function zoomTogether(change) {
  if (change["xaxis.autorange"]) zoomTo(0, data.seconds);
  else if ("xaxis.range[0]" in change) zoomTo(change["xaxis.range[0]"], change["xaxis.range[1]"]);
}

// Plotly's own click is lost if its hover timer fires while the button is down, and its double click if the page is
// busy. So we take the browser's, which Plotly passes on unless it was a drag. `down` is a share of the chart's height.
function onClick(id, handle) {
  let down = 0;
  element(id).addEventListener("pointerdown", (press) => {
    const area = press.target.getBoundingClientRect();
    down = (press.clientY - area.top) / area.height;
  });
  element(id).addEventListener("click", (click) => {
    if (click.target.matches(".nsewdrag")) handle({ down, count: click.detail });
  });
}

const rowAt = (down) => Math.max(0, Math.min(data.links.length - 1, Math.floor(down * data.links.length)));

element("link").append(...data.links.map((link, row) => new Option(link.name, row)));
for (const id of ["link", "by-group"]) element(id).addEventListener("change", drawCalls);
for (const anchor of document.querySelectorAll("[data-link]")) {
  anchor.addEventListener("click", () => showLink(anchor.dataset.link));
}
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll().then(() => {
  for (const id of timeCharts) {
    element(id).on("plotly_relayout", zoomTogether);
    onClick(id, ({ count }) => count === 2 && zoomTo(0, data.seconds));
  }
  onClick("use", ({ down }) => showLink(rowAt(down)));
  document.body.dataset.drawn = "";
});
