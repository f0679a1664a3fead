// @ts-check
// The main tool. What a loop encloses becomes a part's outline on its slice, and the slices follow up to the next one
// on which that part was drawn. Only what is marked at that moment counts, and never an earlier stroke.
import { DRAWN, FILLED, LESION, noChange, Slices } from "./cells.js";
import { distancesTo, enclosedBy, flagsOf, islandsOf, signedDistances } from "./shapes.js";

/** @typedef {import("./cells.js").Change} Change */
/** @typedef {{ slice: number, plane: Uint8Array, part: Uint8Array }} End One of two drawn slices, with the part on it. */

export const WIDEST_GAP_MM = 25;
// A loop that shares less with an island, of the smaller of the two, has merely brushed a neighbour.
const LEAST_OVERLAP = 0.1;
const FURTHEST_CUT_MM = 4;

/**
 * @param {import("./cells.js").Grid} grid
 * @param {Uint8Array} cells
 * @param {{ axis: number, slice: number, points: number[][], fillsBetween: boolean }} loop
 */
export function contour(grid, cells, { axis, slice, points, fillsBetween }) {
  const slices = new Slices(grid, axis);
  const change = noChange();
  const enclosed = enclosedBy(points, slices.size);
  if (!enclosed.includes(1)) return change;

  const plane = slices.read(cells, slice);
  const replaced = flagsOf(islandsUnder(enclosed, plane, slices.size), slices.area);
  for (let place = 0; place < plane.length; place++) {
    if (enclosed[place]) plane[place] = LESION | DRAWN[axis];
    else if (replaced[place]) plane[place] = 0;
  }
  slices.write(change, cells, slice, plane);

  for (const direction of fillsBetween ? [-1, 1] : []) {
    const ends = nearestDrawn(slices, cells, { slice, plane, part: enclosed }, direction);
    if (ends) fillBetween(slices, cells, change, ends, replaced);
  }
  return change;
}

/**
 * @param {Uint8Array} enclosed
 * @param {Uint8Array} plane
 * @param {number[]} size
 */
function islandsUnder(enclosed, plane, size) {
  const loopArea = areaOf(enclosed);
  return islandsOf(plane, size).filter((island) => {
    const shared = island.filter((place) => enclosed[place]).length;
    return shared >= LEAST_OVERLAP * Math.min(island.length, loopArea);
  });
}

/** @param {Uint8Array} flags */
function areaOf(flags) {
  let area = 0;
  for (let place = 0; place < flags.length; place++) area += flags[place];
  return area;
}

/**
 * @param {Slices} slices
 * @param {Uint8Array} plane
 */
function drawnIslands(slices, plane) {
  const isDrawn = (/** @type {number} */ cell) => cell & DRAWN[slices.axis];
  return islandsOf(plane, slices.size).filter((island) => island.some((place) => isDrawn(plane[place])));
}

/**
 * The drawn islands that lie over or under these flags, as flags.
 * @param {number[][]} islands
 * @param {Uint8Array} flags
 */
function facing(islands, flags) {
  const found = islands.filter((island) => island.some((place) => flags[place]));
  return flagsOf(found, flags.length);
}

/**
 * Finds the next slice on which the same part was drawn. A part may be one island there and several here.
 * @param {Slices} slices
 * @param {Uint8Array} cells
 * @param {End} start
 * @param {number} direction
 * @returns {[End, End] | null}
 */
function nearestDrawn(slices, cells, start, direction) {
  for (let gap = 1; gap * slices.apartMm <= WIDEST_GAP_MM + 0.01; gap++) {
    const slice = start.slice + direction * gap;
    if (slice < 0 || slice >= slices.count) break;
    if (!slices.has(cells, slice, DRAWN[slices.axis])) continue;
    const plane = slices.read(cells, slice);
    const [nearIslands, farIslands] = [drawnIslands(slices, start.plane), drawnIslands(slices, plane)];
    let [near, far] = [start.part, facing(farIslands, start.part)];
    if (!far.includes(1)) continue;
    // Each island that joins on one slice can bring in another on the other slice.
    for (let area = 0; area < areaOf(far); ) {
      area = areaOf(far);
      near = facing(nearIslands, far);
      far = facing(farIslands, near);
    }
    return [
      { ...start, part: near },
      { slice, plane, part: far },
    ];
  }
  return null;
}

/**
 * Replaces the part on the slices between two drawn ones.
 * @param {Slices} slices
 * @param {Uint8Array} cells
 * @param {Change} change
 * @param {[End, End]} ends
 * @param {Uint8Array} replaced What the loop took away on its own slice, which goes from these slices too.
 */
function fillBetween(slices, cells, change, [near, far], replaced) {
  const gap = Math.abs(far.slice - near.slice);
  if (gap < 2) return;
  const { axis, size, mm } = slices;
  const [nearDistances, farDistances] = [near, far].map((end) => signedDistances(end.part, size, mm));
  const reach = replaced.map((flag, place) => flag | near.part[place] | far.part[place]);
  const isOurs = nearerToThePart(slices, reach, [near, far]);
  const [nearArea, farArea] = [areaOf(near.part), areaOf(far.part)];

  for (let step = 1; step < gap; step++) {
    const slice = near.slice + step * Math.sign(far.slice - near.slice);
    const plane = slices.read(cells, slice);
    for (const island of islandsOf(plane, size)) {
      const isThePart = island.some((place) => reach[place]) && !island.some((place) => plane[place] & DRAWN[axis]);
      if (isThePart) for (const place of island) if (isOurs[place]) plane[place] = 0;
    }
    const share = step / gap;
    const area = (1 - share) * nearArea + share * farArea;
    for (const place of blended(nearDistances, farDistances, share, area)) {
      if (!(plane[place] & DRAWN[axis])) plane[place] = LESION | FILLED[axis];
    }
    slices.write(change, cells, slice, plane);
  }
}

/**
 * The places of a shape that lies a share of the way from one to the other.
 * Blending their distances from their edges turns one smoothly into the other. Cut at 0, the blend of two ragged
 * shapes would be smaller than either, so it is cut where it has the area that lies between theirs.
 * @param {Float64Array} nearDistances
 * @param {Float64Array} farDistances
 * @param {number} share
 * @param {number} area
 */
function blended(nearDistances, farDistances, share, area) {
  const [places, distances] = [/** @type {number[]} */ ([]), /** @type {number[]} */ ([])];
  for (let place = 0; place < nearDistances.length; place++) {
    const distance = (1 - share) * nearDistances[place] + share * farDistances[place];
    if (distance >= FURTHEST_CUT_MM) continue;
    places.push(place);
    distances.push(distance);
  }
  const cut = Float64Array.from(distances).sort()[Math.round(area) - 1] ?? FURTHEST_CUT_MM;
  return places.filter((_, n) => distances[n] <= cut);
}

/**
 * Shares the plane out between this part and the others on the two slices. Parts that touch in between so stay apart.
 * @param {Slices} slices
 * @param {Uint8Array} reach
 * @param {End[]} ends
 */
function nearerToThePart({ size, mm }, reach, [near, far]) {
  const others = reach.map((flag, place) => (!flag && (near.plane[place] || far.plane[place]) ? 1 : 0));
  if (!others.includes(1)) return others.fill(1);
  const [toThePart, toOthers] = [reach, others].map((flags) => distancesTo(flags, 1, size, mm));
  return others.map((_, place) => (toThePart[place] <= toOthers[place] ? 1 : 0));
}
