// Reads the page's data, and joins the controls to the views.

import { CurveView } from "./curve.js";
import { byId, html, setText } from "./dom.js";
import { formatsFor, percent } from "./format.js";
import { drawKept } from "./scenarios.js";
import { ShelfView } from "./shelf.js";
import { countedName, drawSources, drawTotals } from "./summary.js";
import { Workbench } from "./workbench.js";
import { scenarioYaml } from "./yaml.js";

const TOLERANCE = 0.002;

/** Whether this browser finds the baseline shares that cpc found when it wrote the page. */
function agreesWithCpc(bench) {
  const found = bench.outcome(bench.baseline).products;
  return bench.data.products.every(({ share }, id) => Math.abs(found?.get(id).share - share) < TOLERANCE);
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
  html("a", { href, download: `${name.replace(/[^\p{L}\p{N}_-]+/gu, "-")}.yaml` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function start(bench) {
  const { data } = bench;
  const formats = formatsFor(data);
  const [shelf, curve] = [new ShelfView(bench, formats, act), new CurveView(bench, formats)];
  const nameField = byId("scenario-name");
  const current = () => ({ name: nameField.value.trim() || nameField.placeholder, products: bench.products });
  let keptAsOf = null;

  function act(action) {
    action();
    drawTotals(bench, formats);
    shelf.draw();
    drawSources(bench, formats);
    curve.draw();
    // Kept scenarios do not follow the sliders, so they are drawn only when something of theirs has changed.
    const asOf = [bench.kept, bench.outcomes, String([...bench.counted]), countedName(bench)];
    if (asOf.some((part, k) => part !== keptAsOf?.[k])) drawKept(bench, formats, { open, save, forget });
    keptAsOf = asOf;
    let count = bench.kept.length + 1;
    while (bench.kept.some(({ name }) => name === `Scenario ${count}`)) count++;
    nameField.placeholder = `Scenario ${count}`;
  }

  function open({ name, products }) {
    nameField.value = name;
    bench.editedId = null;
    act(() => bench.open(products));
  }

  function save({ name, products }) {
    const costOf = (product) => bench.costOf(product, products);
    download(name, scenarioYaml(data, bench.baseline, name, products, costOf));
  }

  function forget(scenario) {
    act(() => bench.forget(scenario.name));
    byId("keep").focus();
  }

  byId("keep").onclick = () => {
    const scenario = current();
    nameField.value = "";
    act(() => bench.keep(scenario));
    setText(byId("status"), `Kept “${scenario.name}” under Scenarios side by side.`);
  };
  byId("save").onclick = () => save(current());
  byId("reset").onclick = () => open({ name: "", products: bench.baseline });
  byId("add").hidden = !data.adding.allowed;
  byId("add").onclick = () => {
    act(() => bench.add());
    document.querySelector(".editor input").select();
  };
  if (data.tastes.segments.length > 1) {
    const labels = data.tastes.segments.map((share, s) => `Segment ${s + 1} (${percent(share)})`);
    const picker = byId("segment");
    picker.append(...labels.map((label) => html("option", {}, label)));
    picker.onchange = () => act(() => bench.pickSegment(picker.selectedIndex ? picker.selectedIndex - 1 : null));
    picker.parentElement.hidden = false;
  }
  for (const part of document.querySelectorAll(".live")) part.hidden = false;
  act(() => {});
}

const workbench = new Workbench(JSON.parse(byId("data").textContent));
if (agreesWithCpc(workbench)) {
  byId("unavailable").remove();
  start(workbench);
} else {
  setText(
    byId("unavailable"),
    "This page does not reproduce cpc’s own forecast here, so it shows no figures. Please tell its sender.",
  );
}
