"""Works the outline editor with real pointer events, as a person would."""

import gzip

import nibabel
import numpy as np
from contourpy import contour_generator
from playwright.sync_api import expect
from scipy import ndimage

from tests.support.browser import press

MAIN_CANVAS = ".plane.main canvas"


def editor_is_ready(page):
    expect(page.locator("#editor .planes[data-ready]")).to_be_visible()


def downloaded_mask(page):
    with page.expect_download() as download:
        press(page, "Download the mask")
    return nibabel.Nifti1Image.from_bytes(gzip.decompress(download.value.path().read_bytes()))


def by_mouse(page, points):
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point)
    page.mouse.up()


def by_touch(page, *fingers):
    """Each finger is a list of points. They touch one after the other, and then move together."""
    device = page.context.new_cdp_session(page)

    def send(kind, places):
        touches = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(places)]
        device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})

    first, *later = zip(*fingers, strict=True)
    for count in range(len(fingers)):
        send("touchStart", first[: count + 1])
    for places in later:
        send("touchMove", places)
    send("touchEnd", [])


def edges_of(plane, fewest_voxels=10):
    """The outer edge of each island of a slice, largest first, in voxels and at every third corner."""
    islands, count = ndimage.label(ndimage.binary_fill_holes(plane))
    sizes = np.bincount(islands.ravel())
    labels = [label for label in sorted(range(1, count + 1), key=lambda n: -sizes[n]) if sizes[label] >= fewest_voxels]
    lines = (contour_generator(z=np.pad(islands == label, 1).T.astype(float)).lines(0.5) for label in labels)
    return [max(found, key=len)[::3] - 1 for found in lines]


def axial_to_screen(page):
    """Learns where the large view shows each voxel, from where clicks put the crosshair.

    It gives a function from voxels, counted to the right and the front, to places in the window.
    """
    tool = page.locator("[name=tool]:checked").element_handle()
    page.get_by_label("Look", exact=True).check()
    box = page.locator(MAIN_CANVAS).bounding_box()
    shares = np.linspace(0.3, 0.7, 23)[:, None]
    places = np.array([box["x"], box["y"]]) + shares * [box["width"], box["height"]]
    voxels = []
    for place in places:
        page.mouse.click(*place)
        voxels.append([int(page.locator(f'.plane[data-axis="{axis}"] input').input_value()) for axis in (0, 1)])
    tool.check()
    voxels = np.array(voxels)
    is_on_the_head = ((voxels > voxels.min(axis=0)) & (voxels < voxels.max(axis=0))).all(axis=1)
    fits = [np.polyfit(places[is_on_the_head, axis], voxels[is_on_the_head, axis], 1) for axis in (0, 1)]
    return lambda points: np.column_stack([(points[:, n] - start) / step for n, (step, start) in enumerate(fits)])


def trace(page, truth, slices, most_loops=None):
    """Draws around the true lesion on these axial slices, and gives the number of loops."""
    to_screen, box = axial_to_screen(page), page.locator(MAIN_CANVAS).bounding_box()
    middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
    loops = [(k, edge) for k in slices for edge in edges_of(truth[:, :, k])]
    largest = sorted(range(len(loops)), key=lambda n: -len(loops[n][1]))[:most_loops]
    for k, edge in (loops[n] for n in sorted(largest)):
        page.get_by_label("Slice, from above").fill(str(k))
        points = to_screen(edge)
        first = np.linalg.norm(points - middle, axis=1).argmin()  # zoomed in, other points may lie beyond the canvas
        by_mouse(page, np.roll(points, -first, axis=0).tolist())
    return len(largest)
