// Numbers and names as the charts show them.

"use strict";

const FONT = "system-ui, sans-serif";
const pen = document.createElement("canvas").getContext("2d");

const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 6 });

// Plotly reads a few HTML tags in any text that it draws.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function widthOf(text, font = `12px ${FONT}`) {
  pen.font = font;
  return pen.measureText(text).width;
}

function keepingEnds(text, kept) {
  const chars = [...text];
  if (chars.length <= kept + 1) return text;
  return [...chars.slice(0, kept >> 1), "…", ...chars.slice(chars.length - ((kept + 1) >> 1))].join("");
}

// The names, joined, in at most `room` pixels. The longest lose their middles.
function fitted(names, room, { joint = "", font } = {}) {
  const keeping = (kept) => names.map((name) => keepingEnds(name, kept)).join(joint);
  let kept = Math.max(...names.map((name) => name.length));
  while (kept > 0 && widthOf(keeping(kept), font) > room) kept--;
  return keeping(kept);
}

function linkName({ name, ends }, room, font) {
  return fitted(ends, room, { joint: name.slice(ends[0].length, name.length - ends[1].length), font });
}

// The phrases on one line if they fit, and otherwise each on its own.
function hoverLine(phrases, room) {
  const whole = phrases.join(" ");
  return (widthOf(whole) <= room ? [whole] : phrases.map((phrase) => fitted([phrase], room))).map(asText).join("<br>");
}
