// @ts-check
// Geometry on grids of any number of axes, with the first axis running fastest.

const FAR = 1e9;

/**
 * For each cell, the distance in mm to the nearest cell at which `flags` equals `wanted`.
 * This is Felzenszwalb and Huttenlocher's exact transform: along each axis in turn, a lower envelope of parabolas.
 * @param {Uint8Array} flags
 * @param {number} wanted
 * @param {number[]} size
 * @param {number[]} mm
 */
export function distancesTo(flags, wanted, size, mm) {
  const squared = new Float64Array(flags.length);
  for (let cell = 0; cell < flags.length; cell++) squared[cell] = flags[cell] === wanted ? 0 : FAR;
  for (let axis = 0, stride = 1; axis < size.length; stride *= size[axis++]) {
    const [length, weight] = [size[axis], mm[axis] ** 2];
    const [line, apexes, starts] = [new Float64Array(length), new Int32Array(length), new Float64Array(length)];
    for (let block = 0; block < squared.length; block += stride * length) {
      for (let first = block; first < block + stride; first++) {
        let top = -1;
        for (let q = 0; q < length; q++) {
          if (squared[first + q * stride] === FAR) continue; // most cells, and none of them can be the nearest
          line[q] = squared[first + q * stride] / weight;
          let start = -Infinity;
          while (top >= 0) {
            const p = apexes[top];
            start = (line[q] + q * q - line[p] - p * p) / (2 * (q - p));
            if (start > starts[top]) break;
            top--;
          }
          apexes[++top] = q;
          starts[top] = start;
        }
        for (let q = length - 1; q >= 0 && top >= 0; q--) {
          while (starts[top] > q) top--;
          squared[first + q * stride] = weight * ((q - apexes[top]) ** 2 + line[apexes[top]]);
        }
      }
    }
  }
  for (let cell = 0; cell < squared.length; cell++) squared[cell] = Math.sqrt(squared[cell]);
  return squared;
}

/**
 * The distance from the shape's edge: negative inside, and positive outside.
 * @param {Uint8Array} flags
 * @param {number[]} size
 * @param {number[]} mm
 */
export function signedDistances(flags, size, mm) {
  const inwards = distancesTo(flags, 0, size, mm);
  const distances = distancesTo(flags, 1, size, mm);
  for (let cell = 0; cell < distances.length; cell++) distances[cell] -= inwards[cell];
  return distances;
}

/**
 * The cells that can be reached from the seeds through side-by-side cells for which `belongs` holds.
 * @param {number[]} seeds
 * @param {number[]} size
 * @param {(cell: number) => unknown} belongs
 * @param {Uint8Array} [seen] Shared between calls, it keeps them from reaching a cell twice.
 */
export function flood(seeds, size, belongs, seen = new Uint8Array(size.reduce((count, length) => count * length))) {
  /** @type {number[]} */
  const reached = [];
  /** @param {number} cell */
  const visit = (cell) => {
    if (!seen[cell] && belongs(cell)) reached.push(cell);
    seen[cell] = 1;
  };
  seeds.forEach(visit);
  for (const cell of reached) {
    for (let axis = 0, stride = 1; axis < size.length; stride *= size[axis++]) {
      const place = Math.floor(cell / stride) % size[axis];
      if (place > 0) visit(cell - stride);
      if (place < size[axis] - 1) visit(cell + stride);
    }
  }
  return reached;
}

/**
 * The connected groups of cells that are not 0, each as a list of cells.
 * @param {Uint8Array} values
 * @param {number[]} size
 */
export function islandsOf(values, size) {
  const seen = new Uint8Array(values.length);
  const islands = [];
  for (let cell = 0; cell < values.length; cell++) {
    if (values[cell] && !seen[cell]) islands.push(flood([cell], size, (other) => values[other], seen));
  }
  return islands;
}

/**
 * @param {number[][]} islands
 * @param {number} length
 */
export function flagsOf(islands, length) {
  const flags = new Uint8Array(length);
  for (const island of islands) for (const cell of island) flags[cell] = 1;
  return flags;
}

/**
 * The cells of a plane whose centres a closed line encloses. The line may cross itself, or leave the plane.
 * @param {number[][]} points Each is [across, upwards], in cells.
 * @param {number[]} size
 */
export function enclosedBy(points, [width, height]) {
  /** @type {{ at: number, turn: number }[][]} */
  const crossings = Array.from({ length: height }, () => []);
  points.forEach(([u0, v0], n) => {
    const [u1, v1] = points[(n + 1) % points.length];
    const lastRow = Math.min(Math.ceil(Math.max(v0, v1)), height);
    for (let row = Math.max(Math.ceil(Math.min(v0, v1)), 0); row < lastRow; row++) {
      crossings[row].push({ at: u0 + ((row - v0) * (u1 - u0)) / (v1 - v0), turn: Math.sign(v1 - v0) });
    }
  });
  const flags = new Uint8Array(width * height);
  /** @param {number} at */
  const column = (at) => Math.min(Math.max(Math.ceil(at), 0), width);
  crossings.forEach((inRow, row) => {
    inRow.sort((a, b) => a.at - b.at);
    // By the winding number, so that a line which runs on past its start cuts no hole.
    let winding = 0;
    for (let n = 0; n + 1 < inRow.length; n++) {
      winding += inRow[n].turn;
      if (winding) flags.fill(1, row * width + column(inRow[n].at), row * width + column(inRow[n + 1].at));
    }
  });
  return flags;
}
