// This script adjusts how a page is downloaded, copied and printed.

// The download attribute makes the browser save the file instead of opening it in a tab.
document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".dropdown-download-buttons a").forEach(link => (link.download = ""));
});

// A typeset formula contains no text, so its TeX source replaces it during a copy.
document.addEventListener("copy", () => {
  if (!getSelection().rangeCount) return;
  const range = getSelection().getRangeAt(0);
  for (const {typesetRoot, math, display} of window.MathJax?.startup?.document?.math ?? []) {
    if (!typesetRoot || !range.intersectsNode(typesetRoot)) continue;
    const texSpan = document.createElement("span");
    const delimiter = display ? "$$" : "$";
    texSpan.textContent = delimiter + math.trim() + delimiter;
    typesetRoot.before(texSpan);
    if (typesetRoot.contains(range.startContainer)) range.setStartBefore(texSpan);
    // The browser would copy the formula's block elements as line breaks.
    typesetRoot.style.display = "none";
    requestAnimationFrame(() => {
      texSpan.remove();
      typesetRoot.style.display = "";
    });
  }
});

// By default, the selection of a triple click ends at the first formula of the paragraph.
document.addEventListener("click", event => {
  const paragraph = event.detail === 3 && event.target.closest("p:has(mjx-container)");
  if (paragraph) getSelection().selectAllChildren(paragraph);
});

// Printing always uses the light theme, and the screen's theme is restored afterwards.
(() => {
  const dataset = document.documentElement.dataset;
  let screenTheme;
  const setPrintMode = isPrinting => {
    if (isPrinting) {
      screenTheme ??= dataset.theme;
      dataset.theme = "light";
    } else if (screenTheme) {
      dataset.theme = screenTheme;
      screenTheme = undefined;
    }
  };
  addEventListener("beforeprint", () => setPrintMode(true));
  addEventListener("afterprint", () => setPrintMode(false));
  matchMedia("print").addEventListener("change", event => setPrintMode(event.matches));
})();
