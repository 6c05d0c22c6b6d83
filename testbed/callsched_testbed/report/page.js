// Draws the page, and answers the mouse, the finger and a change of size or theme.

const timeCharts = ["calls", "use", "counts", "shares"];
const DEEPEST_ZOOM = 1e-10; // beyond it, rounding would run ticks together
let drawnWidth;

function nameOptions() {
  const select = element("link");
  const room = (narrow.matches ? 1 : 0.7) * chartWidth() - 40;
  const { fontWeight, fontSize } = getComputedStyle(select);
  const font = `${fontWeight} ${fontSize} ${FONT}`;
  data.links.forEach((link, row) => (select.options[row].text = linkName(link, room, font)));
}

const drawTimeCharts = () => Promise.all([drawCalls(), drawUse(), drawCounts(), drawShares()]);

function drawAll() {
  drawnWidth = chartWidth();
  nameOptions();
  return Promise.all([drawTimeCharts(), drawWaits()]);
}

function redrawIfResized() {
  if (chartWidth() === drawnWidth) return;
  // Plotly cannot turn a colour bar that it has drawn.
  for (const id of ["calls", "use"]) Plotly.react(id, [], element(id).layout);
  drawAll();
}

function showLink(row) {
  element("link").value = row;
  element("timeline").scrollIntoView({ block: "nearest" });
  drawCalls();
}

function zoomTo(start, end) {
  if (end - start >= data.seconds * DEEPEST_ZOOM) timeRange = [start, end];
  drawTimeCharts();
}

function zoomBy({ scale = 1, shift = 0 }) {
  const [start, end] = timeRange;
  const length = Math.min((end - start) * scale, data.seconds);
  const from = Math.max(0, Math.min((start + end - length) / 2 + shift * length, data.seconds - length));
  zoomTo(from, from + length);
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
for (const button of element("zoom").children) button.addEventListener("click", () => zoomBy(button.dataset));
addEventListener("resize", redrawIfResized);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll().then(() => {
  for (const id of timeCharts) {
    element(id).on("plotly_relayout", zoomTogether);
    onClick(id, ({ count }) => count === 2 && zoomTo(0, data.seconds));
  }
  onClick("use", ({ down }) => showLink(rowAt(down)));
  document.body.dataset.drawn = "";
});
