"use strict";

// Each comparison follows its slider, and a drag across the picture moves the slider.
for (const compare of document.querySelectorAll(".compare")) {
  const slider = compare.nextElementSibling;
  const show = () => compare.style.setProperty("--split", `${slider.value}%`);
  const drag = (event) => {
    if (event.buttons !== 1) return;
    const box = compare.getBoundingClientRect();
    slider.value = (100 * (event.clientX - box.left)) / box.width;
    show();
  };
  slider.addEventListener("input", show);
  compare.addEventListener("pointerdown", drag);
  compare.addEventListener("pointermove", drag);
}

// A stack's slider swaps in the pictures of another plane.
for (const label of document.querySelectorAll(".planes")) {
  const [slider, planes] = [label.control, label.nextElementSibling.children];
  const pictures = label.parentElement.querySelectorAll("img");
  const remark = label.parentElement.querySelector(".remark");
  const middle = planes[slider.defaultValue];
  middle.textContent = remark.textContent;
  for (const picture of pictures) middle.dataset[picture.className] = picture.src;
  slider.addEventListener("input", () => {
    remark.textContent = planes[slider.value].textContent;
    for (const picture of pictures) picture.src = planes[slider.value].dataset[picture.className];
  });
}

// A click on a heading sorts the table by that column. Unknown values go last either way.
const collator = new Intl.Collator(undefined, { numeric: true });

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";

    const numeric = heading.classList.contains("number");
    const order = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
    const body = heading.closest("table").tBodies[0];
    const rows = [...body.rows].map((row) => {
      const text = row.cells[heading.cellIndex].textContent;
      const key = numeric ? Number(text.replace("inf", "Infinity")) : text;
      return { row, key, unknown: text === "-" || text === "" };
    });
    rows.sort((a, b) => a.unknown - b.unknown || sign * order(a.key, b.key));
    body.replaceChildren();
    for (const { row } of rows) body.append(row);
  });
}
