const solved = JSON.parse(document.getElementById("solved").textContent);
const slider = document.getElementById("cost");

function show() {
  const step = Number(slider.value);
  for (const output of document.querySelectorAll("output[data-name]")) {
    output.textContent = solved.texts[output.dataset.name][step];
  }
  for (const bar of document.querySelectorAll("div[data-name]")) {
    bar.style.width = 100 * (solved.positions[bar.dataset.name][step] ?? 0) + "%";
  }
  slider.setAttribute("aria-valuetext", solved.texts.cost[step]);
}

slider.addEventListener("input", show);
show();
