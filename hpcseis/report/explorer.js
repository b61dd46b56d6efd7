// Each view shows one of its pictures, and marks where those of the other two views cut it.
const views = [...document.querySelectorAll("#explorer .view")].map((element) => ({
  ...JSON.parse(element.querySelector("script").textContent),
  slider: element.querySelector("input"),
  label: element.querySelector("output"),
  picture: element.querySelector("img"),
  marks: element.querySelectorAll(".mark"),
  upward: element.classList.contains("map"),
}));

function show() {
  const places = views.map((view) => 100 * view.places[view.slider.value] + "%");
  for (const view of views) {
    view.picture.src = "data:image/png;base64," + view.pictures[view.slider.value];
    view.label.textContent = view.labels[view.slider.value];
    view.slider.setAttribute("aria-valuetext", view.label.textContent);
    view.marks[0].style.left = places[view.across[0]];
    view.marks[1].style[view.upward ? "bottom" : "top"] = places[view.across[1]];
  }
}

function moveTo(view, place) {
  const distances = view.places.map((each) => Math.abs(each - place));
  view.slider.value = distances.indexOf(Math.min(...distances));
}

for (const view of views) {
  view.slider.disabled = false;
  view.slider.addEventListener("input", show);
  const point = (event) => {
    if (event.buttons !== 1) return;
    const box = view.picture.getBoundingClientRect();
    const down = (event.clientY - box.top) / box.height;
    moveTo(views[view.across[0]], (event.clientX - box.left) / box.width);
    moveTo(views[view.across[1]], view.upward ? 1 - down : down);
    show();
  };
  view.picture.addEventListener("pointerdown", point);
  view.picture.addEventListener("pointermove", point);
}
show();
