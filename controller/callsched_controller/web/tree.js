// Draws the network: from left to right while its names fit, as an outline on a phone, and as a wheel when it is large.

import { amount, band, linkName, percent, printable } from "./text.js";

const ROWS_THAT_FIT = 22;
const COLUMNS_THAT_FIT = 5;
const WIDEST = 720;
const NARROWEST_FOR_ROWS = 560;
const SMALLEST_TEXT = 9;
const LEAF_MEMORY_MS = 120_000;
const LEAVES_REMEMBERED = 300;

const key = (a, b) => JSON.stringify([a, b]);
const byName = new Intl.Collator("en", { numeric: true }).compare;
const leavesSeen = new Map();
const pen = document.createElement("canvas").getContext("2d");

export function drawTree(svg, view) {
  if (view.tree.size !== null) leavesSeen.clear();
  const links = view.tree.size === null ? linksOfOpenStar(view.tree) : view.tree.links;
  const nodes = hang(view.tree.centre, links);
  const [rows, depth] = [nodes[0].rows, Math.max(...nodes.map((node) => node.depth), 1)];
  const width = Math.min(svg.clientWidth, WIDEST);
  const isAnyDuplex = view.duplex || view.tree.duplex.length > 0;
  const inLines = width < NARROWEST_FOR_ROWS ? inOutline : inRows;
  const arrange = rows <= ROWS_THAT_FIT && depth <= COLUMNS_THAT_FIT ? inLines : inWheel;
  const layout = arrange(nodes, rows, depth, width, isAnyDuplex);
  const use = new Map(view.links.map((link) => [key(link.a, link.b), link]));
  const duplexBelow = new Set(view.tree.duplex);
  const blocking = new Set(view.calls.flatMap((call) => call.blocked_on.map(([a, b]) => key(a, b))));
  // An open star has no list of links, so one that is not reported is idle.
  const unreported = view.tree.size === null && view.answered && !view.omitted.links ? { used: 0 } : undefined;

  const [halos, lines, marks] = [[], [], []];
  for (const node of nodes) {
    const ways = node.parent ? [[node.parent.name, node.name], [node.name, node.parent.name]] : [];
    const isDuplex = view.duplex || duplexBelow.has(node.name);
    ways.slice(0, isDuplex ? 2 : 1).forEach(([a, b], isUpward) => {
      const link = use.get(key(a, b)) ?? unreported;
      const side = isDuplex ? (isUpward ? 1 : -1) : 0;
      const thickness = layout.stroke * (link?.used || link?.closed ? 1 : 0.5) * (isDuplex ? 0.7 : 1);
      const d = layout.path(node, side * layout.stroke * 0.5);
      if (blocking.has(key(a, b))) halos.push(shape("path", { d, class: "halo", "stroke-width": thickness * 2.6 }));
      const line = shape("path", { d, class: `link ${band(link)}`, "stroke-width": thickness });
      const state = link?.capacity !== undefined ? `${amount(link.used)} of ${amount(link.capacity)}` : band(link);
      const lent = link?.lent ? `, and ${amount(link.lent)} lent` : "";
      const note = link?.note ? `; ${link.note}` : "";
      line.append(shape("title", {}, `${linkName(a, b, isDuplex)}: ${state}${lent}${note}`));
      lines.push(line);
      if (layout.figure && (link?.used || link?.closed)) {
        marks.push(layout.figure(node, side, ["→ ", "", "← "][side + 1] + percent(link)));
      }
    });
    const dot = shape("circle", { cx: node.x, cy: node.y, r: layout.dot, class: node.parent ? "" : "centre" });
    dot.append(shape("title", {}, node.name));
    marks.push(dot, ...layout.label(node));
  }
  svg.setAttribute("viewBox", `0 0 ${width} ${layout.height}`);
  svg.setAttribute("height", layout.height);
  svg.replaceChildren(...(layout.trunks ?? []), ...halos, ...lines, ...marks);
  return links.length;
}

// A leaf stays for a while after its last call, or the picture would jump about.
function linksOfOpenStar(tree) {
  const now = performance.now();
  for (const [, leaf] of tree.links) {
    leavesSeen.delete(leaf);
    leavesSeen.set(leaf, now);
  }
  for (const [leaf, seen] of leavesSeen) {
    if (now - seen > LEAF_MEMORY_MS || leavesSeen.size > LEAVES_REMEMBERED) leavesSeen.delete(leaf);
  }
  return [...leavesSeen.keys()].map((leaf) => [tree.centre, leaf]);
}

// Every node, parents first. Each leaf gets a row, and a parent the middle of its leaves' rows.
function hang(centre, links) {
  const below = new Map();
  for (const [parent, child] of links) below.set(parent, [...(below.get(parent) ?? []), child]);
  const nodes = [{ name: centre, depth: 0, firstRow: 0 }];
  for (const parent of nodes) {
    const names = (below.get(parent.name) ?? []).sort(byName);
    parent.children = names.map((name) => ({ name, parent, depth: parent.depth + 1 }));
    nodes.push(...parent.children);
  }
  for (const node of [...nodes].reverse()) node.rows = node.children.reduce((sum, child) => sum + child.rows, 0) || 1;
  for (const node of nodes) {
    node.row = node.firstRow + node.rows / 2;
    node.children.reduce((row, child) => (child.firstRow = row) + child.rows, node.firstRow);
  }
  return nodes;
}

const text = (x, y, anchor, words, more) => shape("text", { x, y, "text-anchor": anchor, ...more }, words);
const FIGURE = { class: "figure", "font-size": 11 };

function inRows(nodes, rows, depth, width, isAnyDuplex) {
  const height = Math.max(240, rows * (isAnyDuplex ? 46 : 34));
  const column = (width - 240) / depth;
  for (const node of nodes) [node.x, node.y] = [100 + node.depth * column, 10 + (node.row / rows) * height];
  return {
    height: height + 20,
    stroke: 7,
    dot: 6,
    path({ x, y, parent }, shift) {
      const bend = parent.x + column * 0.35 - shift * Math.sign(y - parent.y);
      const [from, to] = [parent.y + shift, y + shift];
      return `M${parent.x},${from} C${bend},${from} ${bend},${to} ${parent.x + column * 0.7},${to} H${x}`;
    },
    label({ x, y, name, parent, children }) {
      if (!parent) return [text(x - 12, y, "end", cut(name, x - 14))];
      if (!children.length) return [text(x + 12, y, "start", cut(name, width - x - 14))];
      return [text(x - 6, y - 18, "start", cut(name, Math.max(column - 55, 50)))];
    },
    figure: ({ x, y }, side, words) => text(x - 12, y + (side > 0 ? 16 : -16), "end", words, FIGURE),
  };
}

// Each node has a line of its own, and its link is the stub that leads to it.
function inOutline(nodes, rows, depth, width) {
  const [indent, pitch] = [Math.min(64, (0.5 * width) / depth), 38];
  const downwards = (node) => [node, ...node.children.flatMap(downwards)];
  downwards(nodes[0]).forEach((node, line) => ([node.x, node.y] = [8 + node.depth * indent, 12 + line * pitch]));
  const trunk = ({ x, y, children }) => shape("path", { d: `M${x},${y} V${children.at(-1).y}`, class: "trunk" });
  return {
    height: nodes.length * pitch + 4,
    stroke: 7,
    dot: 6,
    trunks: nodes.filter((node) => node.children.length).map(trunk),
    path: ({ x, y, parent }, shift) => `M${parent.x},${y + shift} H${x}`,
    label: ({ x, y, name }) => [text(x + 12, y, "start", cut(name, width - x - 14))],
    figure: ({ x, y }, side, words) => text(x + (side > 0 ? 76 : 12), y + 14, "start", words, FIGURE),
  };
}

function inWheel(nodes, rows, depth, width) {
  // Names that would be too small to read are left out, and the wheel gets their room.
  const middle = width / 2;
  const namesLeaves = (2 * Math.PI * (middle - 70)) / rows >= SMALLEST_TEXT;
  const radius = middle - (namesLeaves ? 70 : 8);
  const pitch = (2 * Math.PI * radius) / rows;
  const size = Math.min(12, pitch);
  for (const node of nodes) {
    node.angle = 2 * Math.PI * (node.row / rows - 0.25);
    const distance = radius * (node.children.length ? node.depth / depth : 1);
    [node.x, node.y] = [middle + distance * Math.cos(node.angle), middle + distance * Math.sin(node.angle)];
  }
  const named = [];
  function innerLabel(x, y, name) {
    const words = cut(name, Math.min(110, width / 5, 2 * x, 2 * (width - x)), 13);
    const half = widthOf(words, 13) / 2;
    if (named.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 15)) return [];
    named.push({ x, y, half });
    return [text(x, y, "middle", words, { "font-size": 13 })];
  }
  return {
    height: width,
    stroke: Math.min(5, pitch / 4),
    dot: Math.min(4, pitch / 5, radius / depth / 3),
    path({ x, y, parent }, shift) {
      const scale = shift / Math.hypot(x - parent.x, y - parent.y);
      const [dx, dy] = [(parent.y - y) * scale, (x - parent.x) * scale];
      return `M${parent.x + dx},${parent.y + dy} L${x + dx},${y + dy}`;
    },
    label({ x, y, name, angle, children, rows: leaves }) {
      if (children.length) {
        const isCrowded = depth > COLUMNS_THAT_FIT ? children.length < 3 : leaves * pitch < 60;
        return isCrowded ? [] : innerLabel(x, Math.max(y - 13, 8), name);
      }
      if (!namesLeaves) return [];
      const isLeft = Math.cos(angle) < 0;
      const transform = `translate(${x},${y}) rotate(${(angle * 180) / Math.PI + (isLeft ? 180 : 0)})`;
      const place = { transform, x: isLeft ? -8 : 8, "text-anchor": isLeft ? "end" : "start", "font-size": size };
      return [shape("text", place, cut(name, 60, size))];
    },
  };
}

function widthOf(words, size) {
  pen.font = `${size}px system-ui, sans-serif`;
  return pen.measureText(words).width;
}

// A name that is wider than its room keeps both its ends, since either may be what tells it from the next.
function cut(name, room, size = 14) {
  const chars = [...printable(name)];
  if (widthOf(chars.join(""), size) <= room) return chars.join("");
  const keeping = (kept) =>
    [...chars.slice(0, kept >> 1), "…", ...chars.slice(chars.length - ((kept + 1) >> 1))].join("");
  let kept = 0;
  while (widthOf(keeping(kept + 1), size) <= room) kept++;
  return keeping(kept);
}

function shape(tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = printable(text);
  return element;
}
