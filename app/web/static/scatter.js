// Score against lesion volume, so that a person can see what the check's rules miss.
const [WIDTH, HEIGHT, LEFT, BOTTOM, MARGIN] = [480, 300, 48, 44, 12];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function scatter(masks) {
  const largest = masks.reduce((most, mask) => Math.max(most, mask.volume_ml), 0);
  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200].find((size) => 5 * size >= largest) ?? 250;
  const x = (volume) => LEFT + (volume / (5 * step)) * (WIDTH - LEFT - 2 * MARGIN);
  const y = (score) => MARGIN + (1 - score / 100) * (HEIGHT - BOTTOM - MARGIN);
  const ticks = [0, 1, 2, 3, 4, 5].flatMap((n) => [
    shape("line", { class: "grid", x1: x(0), x2: x(5 * step), y1: y(20 * n), y2: y(20 * n) }),
    shape("text", { class: "before", x: LEFT - 8, y: y(20 * n) + 4 }, 20 * n),
    shape("text", { x: x(n * step), y: y(0) + 18 }, +(n * step).toFixed(1)),
  ]);
  const dot = (mask) =>
    shape("circle", { cx: x(mask.volume_ml), cy: y(mask.score), r: 3.5 }, shape("title", {}, `${mask.id}: ${mask.score}, ${mask.volume_ml} mL`));
  return shape(
    "svg",
    { class: "scatter", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Score against lesion volume" },
    ...ticks,
    shape("text", { x: x(2.5 * step), y: HEIGHT - 4 }, "Lesion volume (mL)"),
    shape("text", { transform: `translate(12 ${y(50)}) rotate(-90)` }, "Score"),
    ...masks.map(dot),
  );
}
