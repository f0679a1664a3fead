// Geometry on grids of any number of axes, with the first axis running fastest.

const FAR = 1e9;

// For each cell, the distance in mm to the nearest cell at which `flags` equals `wanted`.
// This is Felzenszwalb and Huttenlocher's exact transform: along each axis in turn, a lower envelope of parabolas.
export function distancesTo(flags, wanted, size, mm) {
  const squared = Float64Array.from(flags, (flag) => (flag === wanted ? 0 : FAR));
  for (let axis = 0, stride = 1; axis < size.length; stride *= size[axis++]) {
    const [length, weight] = [size[axis], mm[axis] ** 2];
    const [line, apexes, starts] = [new Float64Array(length), new Int32Array(length), new Float64Array(length)];
    for (let block = 0; block < squared.length; block += stride * length) {
      for (let first = block; first < block + stride; first++) {
        let top = -1;
        for (let q = 0; q < length; q++) {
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
        for (let q = length - 1; q >= 0; q--) {
          while (starts[top] > q) top--;
          squared[first + q * stride] = weight * ((q - apexes[top]) ** 2 + line[apexes[top]]);
        }
      }
    }
  }
  return squared.map(Math.sqrt);
}

// Negative inside the shape, and positive outside.
export function signedDistances(flags, size, mm) {
  const inwards = distancesTo(flags, 0, size, mm);
  return distancesTo(flags, 1, size, mm).map((outwards, cell) => outwards - inwards[cell]);
}

// The cells that can be reached from the seeds through side-by-side cells for which `belongs` holds.
export function flood(seeds, size, belongs) {
  const seen = new Uint8Array(size.reduce((count, length) => count * length));
  const reached = [];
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

// A plane's flags, with all that they enclose.
export function withHolesFilled(flags, [width, height]) {
  const rim = [...flags.keys()].filter((cell) => cell < width || cell >= width * (height - 1) || (cell + 1) % width < 2);
  const filled = new Uint8Array(flags.length).fill(1);
  for (const cell of flood(rim, [width, height], (cell) => !flags[cell])) filled[cell] = 0;
  return filled;
}

// The places at which 0 turns to 1 and back, which is short for any lesion.
export function toRuns(flags) {
  const runs = [];
  for (let cell = 0; cell < flags.length; cell++) if (flags[cell] !== runs.length % 2) runs.push(cell);
  return runs;
}

export function fromRuns(runs, length) {
  const flags = new Uint8Array(length);
  for (let n = 0; n < runs.length; n += 2) flags.fill(1, runs[n], runs[n + 1]);
  return flags;
}
