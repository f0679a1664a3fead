// NiiVue, below the server's slices. Those are always there, so a browser without WebGL loses only the panning.
import { address, element } from "./service.js";

function loadScript(src) {
  return new Promise((onload, onerror) => document.head.append(Object.assign(element("script"), { src, onload, onerror })));
}

async function draw(figure, radiological) {
  await loadScript(address("/static/niivue.js"));
  figure.hidden = false;
  const viewer = new niivue.Niivue({
    backColor: [0, 0, 0, 1],
    fontColor: [1, 1, 1, 1],
    fontMinPx: 20,
    crosshairColor: [0.3, 0.8, 1, 0.8],
    crosshairWidth: 0.6,
    showAllOrientationMarkers: true,
    isNearestInterpolation: true,
    multiplanarLayout: niivue.MULTIPLANAR_TYPE.ROW,
    multiplanarPadPixels: 48,
    multiplanarShowRender: niivue.SHOW_RENDER.NEVER,
    dragAndDropEnabled: false, // another file must never appear in the place of the one that was read
    viewModeHotKey: "",
    logLevel: "error",
  });
  await viewer.attachToCanvas(figure.querySelector("canvas"), false); // antialiasing is slow on a desktop without a GPU
  await viewer.loadVolumes([
    { url: address(figure.dataset.brain ?? "/static/template.nii.gz"), name: "brain.nii.gz", cal_min: 30, cal_max: 290 },
    { url: address(figure.dataset.lesion), name: "lesion.nii.gz", colormap: "warm", cal_min: 0.5, cal_max: 3, opacity: 0.7 },
  ]);
  const sliders = [...figure.querySelectorAll("input")];
  const sayWhere = () => {
    const [x, y, z] = sliders.map((slider) => slider.value.replace("-", "−"));
    const side = ["left hemisphere", "midline", "right hemisphere"][Math.sign(sliders[0].valueAsNumber) + 1];
    figure.querySelector("figcaption").textContent = `The crosshair is at MNI x = ${x}, y = ${y}, z = ${z} mm (${side}).`;
  };
  const setSliders = (place) => {
    sliders.forEach((slider, axis) => (slider.value = place[axis]));
    sayWhere();
  };
  const turn = () => {
    viewer.setRadiologicalConvention(radiological.checked);
    sliders[0].dir = radiological.checked ? "rtl" : "ltr";
  };
  radiological.addEventListener("change", turn);
  if (radiological.checked) turn();
  const follow = () => {
    sayWhere();
    viewer.scene.crosshairPos = viewer.mm2frac(sliders.map((slider) => slider.valueAsNumber));
    viewer.drawScene();
  };
  sliders.forEach((slider) => slider.addEventListener("input", follow));
  viewer.onLocationChange = ({ mm }) => setSliders(mm);
  setSliders(figure.dataset.centre.split(","));
  follow();
  figure.dataset.ready = "true";
}

export function showViewer(figure, radiological) {
  if (element("canvas").getContext("webgl2")) draw(figure, radiological).catch(() => (figure.hidden = true));
}
