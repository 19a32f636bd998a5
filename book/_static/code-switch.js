// This script adds a switch that expands or collapses all code on a page, except the solutions.
// Its state persists across pages in localStorage.
document.addEventListener("DOMContentLoaded", () => {
  const collapsibles = document.querySelectorAll("details.collapsible:not(.solution)");
  if (!collapsibles.length) return;
  const STORAGE_KEY = "breadth-depth-code";
  const label = document.createElement("label");
  label.className = "code-switch";
  label.innerHTML = '<input type="checkbox" role="switch"> All code';
  const checkbox = label.firstChild;
  const applyState = () => {
    document.body.classList.toggle("all-code", checkbox.checked);
    collapsibles.forEach(collapsible => (collapsible.open = checkbox.checked));
  };
  try {
    checkbox.checked = localStorage.getItem(STORAGE_KEY) === "shown";
  } catch {
    // If the browser blocks localStorage, the switch starts in its default state.
  }
  checkbox.addEventListener("change", () => {
    applyState();
    try {
      localStorage.setItem(STORAGE_KEY, checkbox.checked ? "shown" : "collapsed");
    } catch {
      // If the browser blocks localStorage, the state applies to this page only.
    }
  });
  // By default, a click on the label focuses the checkbox, which scrolls the page to its top.
  label.addEventListener("click", event => {
    if (event.target === checkbox) return;
    event.preventDefault();
    checkbox.click();
  });
  document.querySelector(".article-header-buttons").prepend(label);
  applyState();
});
