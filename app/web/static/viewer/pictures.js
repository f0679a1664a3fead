// @ts-check
// Turns one slice into things that a canvas can draw. Their coordinates are the voxels' own.

/**
 * For each stored value, its colour under a window of this level and width, as one pixel of an image.
 * @param {number} level
 * @param {number} width
 */
export function greysFor(level, width) {
  const bytes = new Uint8ClampedArray(4 * 256).fill(255);
  for (let value = 0; value < 256; value++) bytes.fill(value && 255 * ((value - level) / width + 0.5), 4 * value, 4 * value + 3);
  return new Uint32Array(bytes.buffer);
}

/**
 * Draws the slice on a canvas, with one pixel for each voxel.
 * @param {CanvasRenderingContext2D} pen
 * @param {Uint8Array} plane
 * @param {Uint32Array} greys
 */
export function drawGreys(pen, plane, greys) {
  const image = new ImageData(pen.canvas.width, pen.canvas.height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let place = 0; place < plane.length; place++) pixels[place] = greys[plane[place]];
  pen.putImageData(image, 0, 0);
}

/**
 * The marked voxels' area, and their edges by colour. Both follow the voxels exactly, so the screen shows what is sent.
 * @param {Uint8Array} plane
 * @param {number[]} size
 * @param {(cell: number) => string} colourOf
 */
export function shapeOf(plane, [width, height], colourOf) {
  const area = new Path2D();
  /** @type {Map<string, Path2D>} */
  const edges = new Map();
  /** @type {(u: number, v: number) => boolean} */
  const isMarked = (u, v) => u >= 0 && u < width && v >= 0 && v < height && plane[u + v * width] !== 0;
  for (let v = 0; v < height; v++) {
    for (let u = 0, runStart = 0; u < width; u++) {
      const cell = plane[u + v * width];
      if (!cell) continue;
      if (!isMarked(u - 1, v)) runStart = u;
      if (!isMarked(u + 1, v)) area.rect(runStart - 0.5, v - 0.5, u - runStart + 1, 1);
      const edge = edges.get(colourOf(cell)) ?? new Path2D();
      edges.set(colourOf(cell), edge);
      for (const side of [-1, 1]) {
        if (!isMarked(u + side, v)) addLine(edge, u + side / 2, v - 0.5, 0, 1);
        if (!isMarked(u, v + side)) addLine(edge, u - 0.5, v + side / 2, 1, 0);
      }
    }
  }
  return { area, edges };
}

/** @type {(path: Path2D, u: number, v: number, du: number, dv: number) => void} */
function addLine(path, u, v, du, dv) {
  path.moveTo(u, v);
  path.lineTo(u + du, v + dv);
}
