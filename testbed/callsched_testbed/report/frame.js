// What the charts share: the data, the theme, their margins and the axis of time.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const slice = data.seconds / data.active.length;
const sliceMiddles = { x0: slice / 2, dx: slice };
let timeRange = [0, data.seconds];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const groupColour = (part) => colour(`group-${part}`);

const clock = data.clock ? wallClock(data.clock, data.seconds) : stopwatch;
const zone = clock.zone ? [clock.zone] : [];
const sliceTimes = data.active.map((_, at) => clock.moment((at + 0.5) * slice));

// A narrow page has no room beside its charts, so what stands there goes above them.
const narrow = matchMedia("(max-width: 700px)");
const touch = matchMedia("(pointer: coarse)");
const widestName = Math.max(...data.links.map((link) => widthOf(link.name)));
const sides = () => (narrow.matches ? { l: 44, r: 8 } : { l: Math.min(Math.max(widestName + 12, 140), 220), r: 90 });
const chartWidth = () => element("calls").clientWidth;
const plotWidth = () => chartWidth() - sides().l - sides().r;
const margin = (narrowTop) =>
  ({ ...sides(), t: narrow.matches ? narrowTop : 10, b: data.clock ? 42 : 28, autoexpand: false });
const hoverRoom = () => chartWidth() - 30;

const rules = () => ({ gridcolor: colour("rule"), tickcolor: colour("rule"), ticks: "outside", zeroline: false });
const axis = (own) => ({ ...rules(), fixedrange: true, ...own });

function timeAxis() {
  const [start, end] = timeRange;
  const isWhole = ([seconds, lines]) => {
    const x = sides().l + (plotWidth() * (seconds - start)) / (end - start);
    return lines.every((line) => widthOf(line) / 2 <= Math.min(x, chartWidth() - x));
  };
  const ticks = clock.ticks(timeRange, plotWidth());
  return axis({
    range: [start, end],
    fixedrange: false,
    tickvals: ticks.map(([seconds]) => seconds),
    ticktext: ticks.map((tick) => (isWhole(tick) ? tick[1].join("<br>") : "")),
    tickangle: 0,
    ticklabeloverflow: "allow",
    unifiedhovertitle: { text: asText(clock.zone ?? "time") },
  });
}

function colourBar(title, plotHeight, lift, own) {
  const bar = { title: { text: title }, thickness: 10, outlinewidth: 0, ...own };
  if (!narrow.matches) return bar;
  const above = { orientation: "h", x: 0.5, len: 0.9, y: 1 + lift / plotHeight, yanchor: "bottom", ypad: 0, nticks: 4 };
  return { ...bar, ...above, tickangle: 0, title: { text: title, side: "top", font: { size: 12 } } };
}

// An unseen line that puts the time in a hover text of several lines.
const timeOfHover = () => ({
  ...sliceMiddles,
  y: sliceTimes.map(() => 0),
  text: sliceTimes,
  mode: "none",
  showlegend: false,
  hovertemplate: "%{text}<extra></extra>",
});

function plot(id, traces, plotHeight, layout) {
  const shared = {
    width: element(id).clientWidth,
    height: plotHeight + layout.margin.t + layout.margin.b,
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    font: { family: FONT, color: colour("muted") },
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("muted"),
      font: { family: FONT, size: 12, color: colour("text") },
    },
    showlegend: false,
    dragmode: touch.matches ? false : "zoom", // a finger must be able to scroll the page
  };
  const config = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
  return Plotly.react(id, traces, { ...shared, ...layout }, config);
}

// Beside the axis, or above it on a narrow page.
function titled(text, yaxis) {
  if (!narrow.matches) return { yaxis: axis({ ...yaxis, title: { text, standoff: 12 } }), annotations: [] };
  const place = { xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "left", yanchor: "bottom", showarrow: false };
  return { yaxis: axis(yaxis), annotations: [{ text, ...place }] };
}
