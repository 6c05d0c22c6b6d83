// Draws each chart.

const MOST_NAMED_ROWS = 30;
const MOST_NAMED_BOXES = 150;
const SHORTEST_NAME = 9;
const NAME_SIZE = 11;
const CALLS_HEIGHT = 222;

// A name lies or stands in the part of its box that is in view. It may be shortened, but not beyond recognition.
function boxNames(boxes, top) {
  const [from, to] = timeRange;
  const [font, across] = [`${NAME_SIZE}px ${FONT}`, plotWidth() / (to - from)];
  const named = boxes.flatMap(({ id, start, duration, bottom, height, isLoan }) => {
    const [left, right] = [Math.max(start, from), Math.min(start + duration, to)];
    const [wide, high] = [(right - left) * across, (height / top) * CALLS_HEIGHT];
    if (Math.min(wide, high) < NAME_SIZE + 2) return [];
    const stands = high > wide && widthOf(id, font) > wide - 4;
    const text = fitted([id], (stands ? high : wide) - 4, { font });
    if (text !== id && text.length < SHORTEST_NAME) return [];
    const style = { textangle: stands ? -90 : 0, font: { size: NAME_SIZE, color: colour(isLoan ? "text" : "on-box") } };
    const middle = { x: (left + right) / 2, y: bottom + height / 2 };
    return [{ area: wide * high, note: { text: asText(text), ...middle, ...style } }];
  });
  const largest = named.sort((one, other) => other.area - one.area).slice(0, MOST_NAMED_BOXES);
  return largest.map(({ note }) => ({ ...note, showarrow: false, xanchor: "center", yanchor: "middle", borderpad: 0 }));
}

function drawCalls() {
  const link = data.links[element("link").value];
  const room = hoverRoom();
  const boxes = link.boxes.map(([start, duration, wait, bottom, height, isLoan, ...labels], at) => {
    const [id, src, dst, bandwidth] = labels.map((label) => data.labels[label]);
    const group = data.labels[link.groups[at]];
    const when = `${isLoan ? "from" : "starts at"} ${clock.moment(start)}`;
    const lines = [
      [`call ${id}:`, src, `→ ${dst},`, isLoan ? `borrows ${bandwidth}` : bandwidth],
      [when, ...zone],
      [isLoan ? `for ${number(duration)} s` : `lasts ${number(duration)} s, waited ${number(wait)} s`],
      ...(group === src ? [] : [[`group ${group}`]]),
    ];
    const text = lines.map((phrases) => hoverLine(phrases, room)).join("<br>");
    return { id, start, duration, wait, bottom, height, text, isLoan, opacity: isLoan ? 0.4 : 1 };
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
    colorbar: colourBar("waited", CALLS_HEIGHT, 20, { ticksuffix: " s" }),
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
  const top = 1.02 * Math.max(1, ...boxes.map((box) => box.bottom + box.height));
  const { yaxis, annotations } = titled(`capacity ${link.capacity}`, { range: [0, top], tickformat: ".0%" });
  const traces = [allCalls, calls, ...(link.room ? [capacityLine(link, room)] : [])];
  return plot("calls", traces, CALLS_HEIGHT, {
    margin: margin(element("by-group").checked ? 22 : 72),
    barmode: "overlay",
    xaxis: timeAxis(),
    yaxis,
    annotations: [...annotations, ...boxNames(boxes, top)],
  });
}

function capacityLine(link, room) {
  const line = { color: colour("text"), width: 2, shape: link.steps ? "hv" : "hvh" };
  if (!link.steps) return { ...sliceMiddles, y: link.room, mode: "lines", line, hoverinfo: "skip" };
  const steps = [...link.steps, [data.seconds, ...link.steps.at(-1).slice(1)]];
  return {
    x: steps.map(([time]) => time),
    y: steps.map(([, height]) => height),
    hovertext: steps.map(([time, , capacity]) =>
      hoverLine([`capacity ${capacity},`, clock.moment(time), ...zone], room),
    ),
    hoverinfo: "text",
    mode: "lines",
    line,
  };
}

// Of the capacity in force. A closed link is full while calls drain from it, and blank after that.
const useOf = (link) =>
  link.room ? link.use.map((use, at) => (link.room[at] ? use / link.room[at] : use ? 1 : null)) : link.use;

// Names stand beside their rows. On a narrow page they stand above them, or give way to ranks if there are many.
function rowLayout(rows) {
  const named = rows.filter((row) => row % Math.ceil(rows.length / MOST_NAMED_ROWS) === 0);
  const name = (row, room) => asText(linkName(data.links[row], room));
  if (narrow.matches && rows.length <= MOST_NAMED_ROWS) {
    const place = { xref: "paper", x: 0, xanchor: "left", yanchor: "middle", showarrow: false, borderpad: 0 };
    const annotations = rows.map((row) => ({ text: name(row, plotWidth()), y: row - 0.45, ...place }));
    const yaxis = { range: [rows.length - 0.75, -0.75], tickvals: [] };
    return { height: 38 * rows.length, gap: 19, yaxis, annotations };
  }
  const ticktext = named.map((row) => (narrow.matches ? `${row + 1}.` : name(row, sides().l - 10)));
  const yaxis = { range: [rows.length - 0.5, -0.5], tickvals: named, ticktext };
  const height = Math.min(600, Math.max(110, 22 * rows.length));
  return { height, gap: rows.length > MOST_NAMED_ROWS ? 0 : 2, yaxis, annotations: [] };
}

function drawUse() {
  const rows = data.links.map((_, row) => row);
  const { height, gap, yaxis, annotations } = rowLayout(rows);
  const use = {
    type: "heatmap",
    ...sliceMiddles,
    y: rows,
    z: data.links.map(useOf),
    hoverongaps: false,
    text: data.links.map((link) => Array(link.use.length).fill(asText(linkName(link, hoverRoom())))),
    customdata: rows.map(() => sliceTimes),
    zmin: 0,
    zmax: 1,
    ygap: gap,
    colorscale: [[0, colour("idle")], [1, colour("busy")]],
    colorbar: colourBar("use", height, 4, { tickformat: ".0%" }),
    hovertemplate: `%{text}<br>${["%{z:.0%} at %{customdata}", ...zone.map(asText)].join("<br>")}<extra></extra>`,
  };
  return plot("use", [use], height, {
    margin: margin(56),
    xaxis: { ...timeAxis(), showgrid: false },
    yaxis: axis({ ...yaxis, showgrid: false }),
    annotations,
  });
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
  const above = { orientation: "h", xanchor: "right", y: 1, yanchor: "bottom" };
  return plot("counts", [timeOfHover(), line("active", "busy"), line("waiting", "late")], 132, {
    margin: margin(32),
    showlegend: true,
    legend: { x: 1, xanchor: "left", itemwidth: 30, font: { size: 11 }, ...(narrow.matches ? above : {}) },
    hovermode: "x unified",
    xaxis: timeAxis(),
    ...titled("calls", { rangemode: "tozero" }),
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
    text: Array(group.share.length).fill(asText(fitted([group.name], chartWidth() / 2 - 70))),
    hovertemplate: "%{text}: %{y:.0%}<extra></extra>",
  }));
  return plot("shares", [...bands, timeOfHover()], 210, {
    margin: margin(22),
    hovermode: "x unified",
    xaxis: timeAxis(),
    ...titled("share", { range: [0, 1], tickformat: ".0%" }),
  });
}

function drawWaits() {
  const bars = {
    type: "bar",
    x: data.waits.map(([longest]) => (longest ? `≤ ${number(longest)} s` : "none")),
    y: data.waits.map(([, calls]) => calls),
    marker: { color: data.waits.map(([longest]) => colour(longest ? "late" : "prompt")) },
    hovertemplate: "%{x}: %{y:,} calls<extra></extra>",
  };
  return plot("waits", [bars], 230, {
    margin: { l: 50, r: 10, t: 10, b: 30 },
    xaxis: axis({ type: "category", tickangle: narrow.matches ? -90 : -45, dtick: 1, showgrid: false, automargin: true }),
    yaxis: axis({ title: { text: "calls" }, automargin: true, dtick: Math.max(...bars.y) < 6 ? 1 : undefined }),
  });
}
