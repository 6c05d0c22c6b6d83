// What a reader would have to scroll sideways for, or could not read, as a list of sentences.
() => {
  const SLACK = 1.5;
  const SMALLEST_TEXT = 8.5;
  const faults = [];
  const say = (element, fault) => {
    const words = element.textContent.trim().slice(0, 30);
    faults.push(`${element.tagName} in #${element.closest("[id]")?.id} ${fault}: ${words}`);
  };
  const isBeside = (box, frame) => box.left < frame.left - SLACK || box.right > frame.right + SLACK;
  const isOutside = (box, frame) => isBeside(box, frame) || box.top < frame.top - SLACK || box.bottom > frame.bottom + SLACK;
  const shown = (selector) =>
    [...document.querySelectorAll(selector)].filter(
      (element) => element.checkVisibility() && element.getClientRects().length && !element.closest("#js-plotly-tester"),
    );
  const root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push(`the page is ${root.scrollWidth} wide`);

  for (const element of shown("body *:not(svg *, option)")) {
    const card = element.parentElement.closest("section, dl > div, body").getBoundingClientRect();
    if (isBeside(element.getBoundingClientRect(), card)) say(element, "sticks out");
    if (element.clientWidth && element.scrollWidth > element.clientWidth + SLACK) say(element, "scrolls or is clipped");
  }

  for (const select of shown("select")) {
    const pen = Object.assign(new OffscreenCanvas(1, 1).getContext("2d"), { font: getComputedStyle(select).font });
    for (const option of select.options) if (pen.measureText(option.text).width > select.clientWidth) say(option, "is clipped");
  }

  const labels = shown("svg text").filter((text) => text.textContent.trim());
  for (const text of labels) {
    if (isOutside(text.getBoundingClientRect(), text.ownerSVGElement.getBoundingClientRect())) say(text, "is clipped");
    const { a, b } = text.getScreenCTM();
    if (parseFloat(getComputedStyle(text).fontSize) * Math.hypot(a, b) < SMALLEST_TEXT) say(text, "is too small");
  }

  // The box around slanted text says little of where its letters are.
  const level = labels.filter((text) => Math.abs(text.getScreenCTM().a * text.getScreenCTM().b) < 1e-6);
  const boxes = level.filter((text) => !text.closest(".hoverlayer")).map((text) => [text, text.getBoundingClientRect()]);
  boxes.forEach(([text, one], at) => {
    for (const [next, other] of boxes.slice(at + 1)) {
      const across = Math.min(one.right, other.right) - Math.max(one.left, other.left);
      const down = Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);
      if (Math.min(across, down) > 2 * SLACK) say(text, `covers "${next.textContent}"`);
    }
  });
  return faults;
}
