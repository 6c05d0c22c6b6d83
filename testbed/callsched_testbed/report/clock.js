// Times on axes and in hover texts. The charts count seconds throughout, so a night of 23 hours keeps its true length.

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TICK_STEPS = [
  ...[0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28].map((days) => days * DAY),
];

// Both kinds of clock have `moment`, the text for one time, and `ticks`, for a range that is `width` pixels wide.
const stopwatch = {
  moment: (seconds) => `${number(seconds)} s`,
  ticks([start, end], width) {
    const label = (seconds) => `${seconds.toLocaleString("en", { maximumFractionDigits: 9 })} s`;
    const power = 10 ** Math.floor(Math.log10((end - start) / 10));
    const hasRoom = (step) =>
      step >= (end - start) / 10 && (width * step) / (end - start) > widthOf(label(step * Math.floor(end / step))) + 20;
    const step = [1, 2, 5, 10, 20, 50].map((digit) => digit * power).find(hasRoom) ?? 100 * power;
    return multiples(step, start, end).map((seconds) => [seconds, [label(seconds)]]);
  },
};

function multiples(step, start, end) {
  const first = Math.ceil(start / step - 1e-9);
  return Array.from({ length: Math.max(0, Math.floor(end / step + 1e-9) - first + 1) }, (_, at) => (first + at) * step);
}

function wallClock({ zone, origin, offsets }, length) {
  const offsetAt = (seconds) => (offsets.findLast(([from]) => from <= origin + seconds) ?? offsets[0])[1];

  function reading(seconds) {
    const local = new Date(Math.round(1000 * (origin + seconds + offsetAt(seconds))));
    const [date, time] = local.toISOString().slice(0, -1).split("T");
    const [weekday, day, month, year] = local.toUTCString().split(/,? /);
    return { date, time, weekday, year, day: `${Number(day)} ${month}` };
  }

  return {
    zone,
    moment(seconds) {
      const { weekday, date, time } = reading(seconds);
      return `${weekday} ${date} ${time.slice(0, length < 10 * MINUTE ? 12 : 8)}`;
    },
    ticks([start, end], width) {
      const leastFor = (step) => ((end - start) * (step < 1 ? 100 : 72)) / width;
      const step = TICK_STEPS.find((each) => each >= leastFor(each)) ?? Math.ceil(leastFor(DAY) / DAY) * DAY;
      const roundUnder = (offset) =>
        multiples(step, origin + start + offset, origin + end + offset)
          .map((local) => local - offset - origin)
          .filter((seconds) => offsetAt(seconds) === offset);
      const times = [...new Set(offsets.map(([, offset]) => offset))].flatMap(roundUnder).sort((a, b) => a - b);
      // Where the clock is put forward or back, two round times may be close.
      const spaced = times.filter((seconds, at) => !at || seconds - times[at - 1] > 0.7 * leastFor(step));
      let above;
      return spaced.map((seconds) => {
        const { time, weekday, day, year } = reading(seconds);
        const digits = step < 1 ? 12 : step < MINUTE ? 8 : 5;
        const [fine, coarse] = step >= DAY ? [day, year] : [time.slice(0, digits), `${weekday} ${day}`];
        const lines = coarse === above ? [fine] : [fine, coarse];
        above = coarse;
        return [seconds, lines];
      });
    },
  };
}
