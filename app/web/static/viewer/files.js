// @ts-check
// Images travel to and from the service as .nii.gz.
import { Volume } from "../outline/logic/volume.js";
import { request } from "../service.js";

/**
 * Null if the service answers with nothing.
 * @param {string} url
 */
export async function fetchVolumeIfAny(url) {
  const packed = await (await request("GET", url)).blob();
  if (!packed.size) return null;
  const unpacked = new Response(packed.stream().pipeThrough(new DecompressionStream("gzip")));
  return new Volume(await unpacked.arrayBuffer());
}

/** @param {string} url */
export async function fetchVolume(url) {
  const volume = await fetchVolumeIfAny(url);
  if (!volume) throw new Error("The service sent no image. Load the page again.");
  return volume;
}

/** @param {Uint8Array<ArrayBuffer>} file */
export const gzipped = (file) => new Response(new Blob([file]).stream().pipeThrough(new CompressionStream("gzip"))).blob();
