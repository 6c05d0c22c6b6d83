// Fills a section's table. One that is too wide for its card becomes a list, with a few lines for each row.

import { count, printable } from "./text.js";

const LONGEST_UNBROKEN = 20;
const END_SHOWN = 14;
const ROWS_AT_FIRST = 5; // of a list, or the next section would be many screens away

// A very long name shows only its ends until it is tapped, or a few calls would fill many screens.
function withLongNamesShortened(text) {
  return text.split(/([^\s/]{49,})/u).map((part, at) => {
    if (at % 2 === 0) return part;
    const chars = [...part];
    const piece = (className, ...range) => element("span", [chars.slice(...range).join("")], className);
    const pieces = [piece("", 0, END_SHOWN), piece("omitted", END_SHOWN, -END_SHOWN), piece("ending", -END_SHOWN)];
    return Object.assign(element("span", pieces, "shortened"), { title: part });
  });
}

export function element(tag, content = "", className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...(typeof content === "string" ? withLongNamesShortened(printable(content)) : [content].flat()));
  return made;
}

// Cells that have not changed are left alone, so that an id can be selected and copied.
export function patch(old, fresh) {
  const isAlike = old.children.length === fresh.children.length && old.className === fresh.className;
  if (!["TABLE", "TR"].includes(old.tagName) || !isAlike) {
    if (!old.isEqualNode(fresh)) old.replaceWith(fresh);
    return;
  }
  [...fresh.children].forEach((child, index) => patch(old.children[index], child));
}

function cell([heading, show, kind = "name"], row) {
  const content = show(row);
  const made = element("td", content, kind);
  made.classList.toggle("long", content.length > LONGEST_UNBROKEN);
  made.classList.toggle("blank", content === "" || content === "–");
  made.dataset.heading = heading;
  return made;
}

// A column is its heading, what it shows of a row, and its class.
export function fillTable(selector, columns, rows, total, which) {
  const section = document.querySelector(selector);
  const more = section.querySelector("button");
  const head = element("tr", columns.map(([heading, , kind]) => element("th", heading, kind)), "head");
  const remark = (note) => element("tr", Object.assign(element("td", note, "remark"), { colSpan: columns.length }));
  const body = rows.flatMap((row, at) => [
    element("tr", columns.map((column) => cell(column, row)), more && at >= ROWS_AT_FIRST ? "further" : ""),
    ...(row.note ? [remark(row.note)] : []),
  ]);
  patch(section.querySelector("table"), element("table", rows.length ? [head, ...body] : []));
  const cut = total > rows.length ? `the ${which} ${count(rows.length)} of ${count(total)}` : "";
  section.querySelector(".note").textContent = cut || (rows.length ? "" : "none");
  if (more) offerMore(section, more, rows.length - ROWS_AT_FIRST);
  section.classList.toggle("listed", isTooWide(section));
}

function offerMore(section, button, further) {
  button.hidden = further <= 0;
  button.textContent = section.matches(".unfolded") ? "show fewer" : `show ${count(further)} more`;
  button.onclick = () => {
    if (!section.classList.toggle("unfolded")) section.scrollIntoView();
    offerMore(section, button, further);
  };
}

// A copy is measured, since a list that became a table even for a moment would lose the reader's place.
function isTooWide(section) {
  const trial = element("div", section.querySelector("table").cloneNode(true), "trial");
  section.append(trial);
  const isWider = trial.scrollWidth > trial.clientWidth;
  trial.remove();
  return isWider;
}
