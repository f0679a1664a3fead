"""The outline editor in Chromium: how true a tracing comes out, and how fast it draws. Needs ../shared/data."""

import shutil
import time
from collections.abc import Iterator
from typing import Any

import nibabel
import numpy as np
from playwright.sync_api import Page

from benchmarks.measuring import installation, print_hardware, print_table
from tests.support import SHARED, editor, phantoms
from tests.support.browser import press, see, sign_in, watched_page

PATIENTS = SHARED / "scans/patients"
# Times all that the page does for a frame, and for the lifting of the pointer. Reading a pixel makes a canvas finish.
STOPWATCH = """() => {
  window.paintings = new Map();
  window.loopEnds = [];
  const painted = new Set();
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (...values) {
    painted.add(this);
    fillText.apply(this, values);
  };
  const request = requestAnimationFrame;
  window.requestAnimationFrame = (paint) => request((frame) => {
    const start = performance.now();
    paint(frame);
    for (const pen of painted) pen.getImageData(0, 0, 1, 1);
    painted.clear();
    paintings.set(frame, (paintings.get(frame) ?? 0) + performance.now() - start);
  });
  let lifted;
  addEventListener("pointerup", () => (lifted = performance.now()), true);
  addEventListener("pointerup", () => loopEnds.push(performance.now() - lifted));
}"""


def _upright(image: Any) -> np.ndarray:
    return np.asarray(nibabel.as_closest_canonical(image).dataobj) > 0


def _every(step: int, truth: np.ndarray) -> list[int]:
    """Every so many slices of the lesion, from its first, and its last."""
    used = np.flatnonzero(truth.sum(axis=(0, 1)) >= 10).tolist()
    return sorted({*used[::step], used[-1]})


def _sent_mask(page: Page) -> np.ndarray:
    return _upright(editor.downloaded_mask(page))


def _tracings(page: Page, truth: np.ndarray) -> Iterator[list[object]]:
    def row(name: str, target: np.ndarray, step: int, most_loops: int | None = None) -> list[object]:
        loops = editor.trace(page, target, _every(step, target), most_loops)
        mask = _sent_mask(page)
        return [name, loops, f"{phantoms.dice(mask, target):.3f}", f"{mask.sum() / target.sum():.3f}"]

    yield row("From the proposal, every eighth slice", truth, 8, 25)
    press(page, "Clear")
    yield row("From nothing, every eighth slice", truth, 8)
    press(page, "Clear")
    page.get_by_label("Radiological view").check()
    for axis, index in enumerate(np.argwhere(truth).mean(axis=0).round().astype(int)):
        page.locator(f'.plane[data-axis="{axis}"] input').fill(str(index))
    press(page, "Zoom in")
    yield row("The same, radiological and zoomed", truth, 8)
    press(page, "Clear")
    middle = np.argwhere(truth).mean(axis=0)
    ball = np.linalg.norm(np.indices(truth.shape).T - middle, axis=-1).T <= 7.8
    yield row("A synthetic ball of 2 mL, every third slice", ball, 3)


def _timings(page: Page, truth: np.ndarray) -> Iterator[list[object]]:
    def row(name: str, measured: str) -> list[object]:
        values = page.evaluate(f"[...{measured}.values()]")
        return [name, len(values), *(f"{value:.1f}" for value in np.percentile(values, [50, 95, 100]))]

    press(page, "Start over")
    press(page, "Fit the whole slice")
    page.evaluate(STOPWATCH)
    loops = editor.trace(page, truth, _every(8, truth))
    yield row("A frame while drawing", "paintings")
    yield row("Ending a loop", f"loopEnds.slice(-{loops})")
    page.evaluate("paintings.clear()")
    for notch in [-100] * 40 + [100] * 40:
        page.mouse.wheel(0, -notch)
        time.sleep(0.03)
    yield row("A frame while scrolling", "paintings")


def main() -> None:
    print_hardware()
    truth = _upright(nibabel.load(PATIENTS / "M2051_lesion.nii.gz"))
    with installation() as service:
        shutil.copytree(SHARED / "network", service.data_dir / "public/network")
        scan = service.start().finish(service.post_for_outline((PATIENTS / "M2051_T1.nii.gz").read_bytes()))
        with watched_page(service.url, width=1440) as page:
            sign_in(page, service.key)
            see(page, "New patient")
            page.goto(f"{service.url}/outline/{scan['id']}")
            editor.editor_is_ready(page)
            print_table(["tracing of M2051", "loops", "Dice", "volume ratio"], _tracings(page, truth))
            print_table(["in ms", "count", "median", "95th percentile", "longest"], _timings(page, truth))


if __name__ == "__main__":
    main()
