// Lets the reader pick another pair, and copy the lines that load the model.
// Names are only ever read and written as text. packing.py describes the data.
"use strict";

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

function offerPairs(data) {
  const [inputs, outputs] = all("#picker select");
  const cells = all("#errors td");
  const paths = all("#pair .plot path");
  const kept = atob(data.kept);
  const codes = atob(data.codes);
  const picked = () => outputs.selectedIndex * inputs.length + inputs.selectedIndex;
  const worst = picked();

  const ports = (pair) => [pair % inputs.length, Math.floor(pair / inputs.length)];
  const errorOf = (pair) => cells[pair].textContent || cells[pair].title.split(": ").pop();

  function nameOf(pair) {
    const [input, output] = ports(pair);
    return `${inputs.options[input].textContent} → ${outputs.options[output].textContent}`;
  }

  function drawCurves(pair) {
    const start = (pair * kept.length) / cells.length;
    const xs = data.x.filter((_, i) => kept.charCodeAt(start + (i >> 3)) & (128 >> i % 8));
    let at = pair * paths.length * xs.length * data.width;
    for (const path of paths) {
      let drawn = "";
      let pen = "M";
      for (const x of xs) {
        let code = 0;
        for (let byte = 0; byte < data.width; byte++) code = 256 * code + codes.charCodeAt(at++);
        if (code) drawn += `${pen}${x} ${Math.round(data.bottom - code * data.step)}`;
        pen = code ? "L" : "M";
      }
      path.setAttribute("d", drawn);
    }
  }

  function drawLevels(group, levels) {
    let drawn = "";
    for (let i = 0; i < levels.length; i += 2) {
      const y = `${levels[i] / 10}%`;
      drawn += `<line class="grid" y1="${y}" y2="${y}" x2="100%"/>`;
      drawn += `<text class="end" x="-6" y="${y}" dy="4">${data.labels[levels[i + 1]]}</text>`;
    }
    group.innerHTML = drawn;
  }

  function mark(pair) {
    for (const each of all(".shown")) each.classList.remove("shown");
    for (const each of [cells[pair], ...all(`[data-pair="${pair}"]`)]) each.classList.add("shown");
  }

  function show(pair) {
    [inputs.selectedIndex, outputs.selectedIndex] = ports(pair);
    one("#pair h3").textContent = nameOf(pair);
    one("#verdict").textContent = cells[pair].classList.contains("zero")
      ? "This pair is zero up to rounding, and has no error of its own."
      : `${pair === worst ? "The worst pair. " : ""}Error in the range: ${errorOf(pair)}.`;
    one("#pair .quantity").textContent = data.titles[data.quantities[pair]];
    drawCurves(pair);
    all("#pair .levels").forEach((group, chart) => drawLevels(group, data.levels[pair][chart]));
    mark(pair);
  }

  function reveal(pair) {
    show(pair);
    if (one("#pair .plot").getBoundingClientRect().top < 0) one("#pair").scrollIntoView();
  }

  inputs.onchange = outputs.onchange = () => show(picked());
  one("#picker button").onclick = () => show(worst);
  for (const row of all("[data-pair]")) row.onclick = () => reveal(Number(row.dataset.pair));
  cells.forEach((cell, pair) => {
    cell.onclick = () => reveal(pair);
    cell.onmouseenter = () => (cell.title = `${nameOf(pair)}: ${errorOf(pair)}`);
  });
  one("#picker").hidden = one("#hint").hidden = false;
  document.body.classList.add("scripted");
  mark(worst);
}

function offerCopy(button) {
  const lines = button.closest(".card").querySelector("pre");
  button.hidden = false;
  button.onclick = () => {
    // Where the browser keeps its clipboard closed, the lines are at least selected.
    getSelection().selectAllChildren(lines);
    navigator.clipboard?.writeText(lines.textContent).catch(() => {});
  };
}

all("button.copy").forEach(offerCopy);
if (one("#curves")) offerPairs(JSON.parse(one("#curves").textContent));
