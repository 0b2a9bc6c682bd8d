// The frame that the plots share: scales, grid and axis labels.

import { short, svg } from "../dom.js";

const [WIDTH, HEIGHT] = [440, 280];
const [LEFT, RIGHT, TOP, BOTTOM] = [58, WIDTH - 18, 18, HEIGHT - 44];

/** Round values, about five, from at most `low` to at least `high`. */
export function ticks(low, high, finest = 0) {
  const rough = Math.max((high - low) / 5, finest) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= rough * 0.999);
  const first = Math.floor(low / step + 1e-9);
  const steps = Math.max(Math.ceil(high / step - 1e-9) - first, 1);
  return Array.from({ length: steps + 1 }, (_, at) => (first + at) * step);
}

/** An axis has a `title`, `ticks`, and may have a `range` and a `label` for each tick. */
export function chart(name, across, up, draw) {
  const scale = (axis, from, to) => {
    const [low, high] = axis.range ?? [axis.ticks[0], axis.ticks.at(-1)];
    return (value) => from + ((value - low) / (high - low)) * (to - from);
  };
  const [x, y] = [scale(across, LEFT, RIGHT), scale(up, BOTTOM, TOP)];
  const text = (axis, value) => (axis.label ?? short)(value);
  const middle = { "text-anchor": "middle" };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": name },
    up.ticks.map((value) => [
      svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
      svg(
        "text",
        { class: "tick y", x: LEFT - 8, y: y(value), dy: "0.35em", "text-anchor": "end" },
        text(up, value),
      ),
    ]),
    across.ticks.map((value) =>
      svg("text", { class: "tick x", x: x(value), y: BOTTOM + 18, ...middle }, text(across, value)),
    ),
    svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 5, ...middle }, across.title),
    svg(
      "text",
      { transform: `translate(12 ${(TOP + BOTTOM) / 2}) rotate(-90)`, ...middle },
      up.title,
    ),
    draw(x, y),
  );
}
