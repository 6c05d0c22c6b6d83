// Numbers and names as people read them. Whatever a user has named reaches the page as text, never as markup.

export function amount(value) {
  const prefixes = [[1e15, "P"], [1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
  const [unit, prefix] = prefixes.find(([size]) => value >= size) ?? [1, ""];
  return Number((value / unit).toPrecision(4)) + prefix;
}

export function span(seconds) {
  if (seconds < 10) return `${Math.max(seconds, 0).toFixed(1)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${(seconds / 3600).toFixed(1)} h`;
}

export const count = (number) => number.toLocaleString("en");

// Control characters, and those that reverse the direction of a line, are spelt out.
export const printable = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);

export const linkName = (a, b, duplex) => `${a} ${duplex ? "→" : "–"} ${b}`;

export const share = (link) => (link.closed ? Number(link.draining) : link.used / link.capacity);

export const percent = (link) => (link.closed ? "closed" : `${Math.round(100 * share(link))}%`);

export function band(link) {
  if (!link) return "unknown";
  if (link.draining) return "draining";
  if (link.closed) return "closed";
  return link.used === 0 ? "idle" : share(link) < 0.5 ? "low" : share(link) < 0.9 ? "middle" : "high";
}
