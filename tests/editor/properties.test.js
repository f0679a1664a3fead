// What must hold after any sequence of actions. The sequences are random, from fixed seeds.
import assert from "node:assert/strict";
import { test } from "node:test";
import { addPart } from "../../app/web/static/outline/logic/adding.js";
import { brush } from "../../app/web/static/outline/logic/brush.js";
import { changeTo, IN_PLANE, Slices } from "../../app/web/static/outline/logic/cells.js";
import { contour, WIDEST_GAP_MM } from "../../app/web/static/outline/logic/contour.js";
import { margins } from "../../app/web/static/outline/logic/margin.js";
import { removePart } from "../../app/web/static/outline/logic/removing.js";
import { flood } from "../../app/web/static/outline/logic/shapes.js";
import { blank, circle, seeded, volumeOf } from "./support.js";

const [SIZE, MM] = [
  [28, 24, 14],
  [1.5, 1.5, 4],
];
const SEEDS = Array.from({ length: 25 }, (_, seed) => seed);
const hints = volumeOf(SIZE, MM, ([x, y, z]) => (x < 9 && y < 9 && z < 6 ? 200 : 127));

/** Each action gives its change, and a test of whether a voxel lies within its reach. */
const ACTIONS = {
  contour({ scan, cells }, draw, voxel) {
    const axis = draw(0, 2);
    const [u, v] = IN_PLANE[axis].map((each) => voxel[each]);
    const [radius, fillsBetween] = [draw(1, 7), draw(0, 3) > 0];
    const change = contour(scan, cells, { axis, slice: voxel[axis], points: circle(u, v, radius), fillsBetween });
    const slices = new Slices(scan, axis);
    const plane = slices.read(cells, voxel[axis]);
    const isEnclosed = (place) => Math.hypot((place % slices.size[0]) - u, Math.floor(place / slices.size[0]) - v) <= radius;
    const touched = new Set(flood([...plane.keys()].filter(isEnclosed), slices.size, (place) => plane[place] || isEnclosed(place)));
    const reaches = (other) => {
      if (other[axis] === voxel[axis]) return touched.has(other[IN_PLANE[axis][0]] + other[IN_PLANE[axis][1]] * slices.size[0]);
      return fillsBetween && Math.abs(other[axis] - voxel[axis]) * MM[axis] < WIDEST_GAP_MM;
    };
    return { change, reaches };
  },
  brush({ scan, cells }, draw, voxel) {
    const [axis, widthMm] = [draw(0, 2), draw(1, 12)];
    const at = IN_PLANE[axis].map((each) => voxel[each]);
    const change = brush(scan, cells, { axis, slice: voxel[axis], from: at, to: at, widthMm, erases: draw(0, 1) === 1 });
    return { change, reaches: (other) => other[axis] === voxel[axis] && scan.millimetresBetween(other, voxel) <= widthMm / 2 };
  },
  add({ scan, cells }, _, voxel) {
    const isHinted = (place) => hints.data[hints.indexOf(place)] > 127;
    const isInReach = (other) => (isHinted(voxel) ? isHinted(other) : scan.millimetresBetween(other, voxel) <= 10);
    return { change: addPart(scan, cells, hints, voxel), reaches: (other) => !cells[scan.indexOf(other)] && isInReach(other) };
  },
  remove({ scan, cells }, _, voxel) {
    const part = new Set(flood([scan.indexOf(voxel)], SIZE, (index) => cells[index]));
    return { change: removePart(scan, cells, voxel), reaches: (other) => part.has(scan.indexOf(other)) };
  },
  margin({ scan, cells }, draw) {
    const marginMm = draw(-2, 2);
    const isMarked = (voxel) => Boolean(cells[scan.indexOf(voxel)]);
    const beside = (voxel) => [0, 1].flatMap((axis) => [-1, 1].map((way) => voxel.with(axis, voxel[axis] + way))).filter((each) => scan.holds(each));
    const reaches = (other) => isMarked(other) === marginMm < 0 && beside(other).some((each) => isMarked(each) !== isMarked(other));
    return { change: margins(scan, cells)(marginMm), reaches };
  },
  startOver: ({ cells }) => ({ change: changeTo(cells, new Uint8Array(cells.length)), reaches: () => true }),
};
const MIX = ["contour", "contour", "contour", "contour", "contour", "brush", "brush", "brush", "add", "remove", "margin", "startOver"];

function randomAction(drawing, draw) {
  const name = MIX[draw(0, MIX.length - 1)];
  const marked = [];
  for (let index = 0; index < drawing.cells.length; index++) if (drawing.cells[index]) marked.push(index);
  const index = marked.length && draw(0, 1) ? marked[draw(0, marked.length - 1)] : draw(0, drawing.cells.length - 1);
  return { name, ...ACTIONS[name](drawing, draw, drawing.scan.voxelOf(index)) };
}

test("undo and redo restore every cell, after any sequence of actions", () => {
  for (const seed of SEEDS) {
    const [drawing, draw] = [blank(SIZE, MM), seeded(seed)];
    const { cells, history, step } = drawing;
    const states = [cells.slice()];
    let at = 0;
    for (let n = 0; n < 50; n++) {
      const kind = draw(0, 9);
      if (kind < 2) {
        history.undo();
        at = Math.max(at - 1, 0);
      } else if (kind < 3) {
        history.redo();
        at = Math.min(at + 1, states.length - 1);
      } else if (kind < 4) {
        history.apply(randomAction(drawing, draw).change);
        history.cancel();
      } else {
        const { change } = randomAction(drawing, draw);
        step(change);
        if (change.indices.length) states.splice(++at, Infinity, cells.slice());
      }
      assert.deepEqual(cells, states[at], `seed ${seed}, action ${n}`);
    }
    assert.ok(states.length > 2);
    while (history.canUndo) history.undo();
    assert.deepEqual(cells, states[0]);
  }
});

test("an action changes the mask only within its reach, and depends on nothing but the cells", () => {
  const effective = new Set();
  for (const seed of SEEDS) {
    const drawing = blank(SIZE, MM);
    for (let n = 0; n < 40; n++) {
      const before = drawing.cells.slice();
      const act = (cells) => randomAction({ scan: drawing.scan, cells }, seeded(1000 * seed + 37 * n));
      const { name, change, reaches } = act(drawing.cells);
      assert.deepEqual(drawing.cells, before);
      assert.deepEqual(act(before).change, change);
      const flipped = change.indices.filter((_, place) => Boolean(change.before[place]) !== Boolean(change.after[place]));
      assert.deepEqual(flipped.map((index) => drawing.scan.voxelOf(index)).filter((voxel) => !reaches(voxel)), [], `${name}, seed ${seed}`);
      if (flipped.length) effective.add(name);
      drawing.step(change);
    }
  }
  assert.deepEqual([...effective].sort(), Object.keys(ACTIONS).sort());
});
