import assert from "node:assert/strict";
import { test } from "node:test";
import { brush } from "../../app/web/static/outline/logic/brush.js";
import { LESION } from "../../app/web/static/outline/logic/cells.js";
import { contour } from "../../app/web/static/outline/logic/contour.js";
import { measure } from "../../app/web/static/outline/logic/measuring.js";
import { removePart } from "../../app/web/static/outline/logic/removing.js";
import { fromDraft, toDraft } from "../../app/web/static/outline/logic/saving.js";
import { blank, circle, countOn } from "./support.js";

function drawing(...size) {
  const made = blank(...size);
  const loop = (slice, points) => made.step(contour(made.scan, made.cells, { axis: 2, slice, points, fillsBetween: true }));
  const isMarked = (...voxel) => Boolean(made.cells[made.scan.indexOf(voxel)]);
  return { ...made, loop, isMarked, on: (slice) => countOn(made.scan, made.cells, slice) };
}

const isNear = (value, expected, share) => assert.ok(Math.abs(value / expected - 1) <= share, `${value} is not near ${expected}`);

test("a loop marks what it encloses, and no rim around that", () => {
  const { loop, on } = drawing();
  loop(5, circle(30.3, 29.6, 8));
  isNear(on(5), Math.PI * 64, 0.03);
});

test("one loop both adds and removes, and leaves another part alone", () => {
  const { loop, on, isMarked } = drawing();
  loop(5, circle(15, 30, 8));
  loop(5, circle(48, 30, 5));
  const before = on(5);
  loop(5, circle(21, 30, 8));
  assert.deepEqual([isMarked(9, 30, 5), isMarked(27, 30, 5), isMarked(48, 30, 5)], [false, true, true]);
  assert.equal(on(5), before);
});

test("the slices between follow, also when a slice is redrawn smaller", () => {
  const { scan, cells, loop, on } = drawing();
  loop(4, circle(30, 30, 12));
  loop(12, circle(30, 30, 12));
  assert.equal(on(8), on(4));
  loop(12, circle(30, 30, 4));
  isNear(on(8), (on(4) + on(12)) / 2, 0.05);
  assert.deepEqual(measure(scan, cells, scan).marks[2].slice(3, 6), [null, "drawn", "filled in"]);
});

test("a loop that leaves the image marks its part inside", () => {
  const { loop, on } = drawing();
  loop(5, circle(-0.5, 30, 10));
  isNear(on(5), Math.PI * 50, 0.05);
});

test("an undone stroke has no later effect", () => {
  const { scan, cells, history, step, loop, on } = drawing();
  const erase = (at, widthMm) => step(brush(scan, cells, { axis: 2, slice: 5, from: at, to: at, widthMm, erases: true }));
  loop(5, circle(15, 30, 6));
  const before = on(5);
  erase([15, 30], 20);
  history.undo();
  erase([50, 30], 5);
  assert.equal(on(5), before);
});

test("a click on a bulge removes the bulge alone", () => {
  const { scan, cells, step, isMarked } = drawing([60, 60, 40]);
  const isIn = (voxel, middle, radius) => scan.millimetresBetween(voxel, middle) <= radius;
  cells.set(cells.map((_, index) => LESION * (isIn(scan.voxelOf(index), [25, 30, 20], 15) || isIn(scan.voxelOf(index), [43, 30, 20], 6))));
  step(removePart(scan, cells, [45, 30, 20]));
  assert.deepEqual([isMarked(45, 30, 20), isMarked(25, 30, 20), isMarked(11, 30, 20)], [false, true, true]);
});

test("a draft opens as it was saved, and so does one of release 1.2", () => {
  const { cells, loop } = drawing();
  loop(4, circle(30, 30, 12));
  loop(9, circle(28, 30, 7));
  assert.deepEqual(fromDraft(toDraft(cells, "2"), "2", cells.length), cells);
  assert.equal(fromDraft(toDraft(cells, "2"), "1", cells.length), null);
  assert.deepEqual([...fromDraft('{"series": "1", "mask": [1, 3], "strokes": []}', "1", 4)], [0, 1, 1, 0]);
});
