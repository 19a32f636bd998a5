// This script fixes two faults of the theme on a phone: a sidebar stays open after a link to a
// section is followed, and the toggle button does not regain the focus when the sidebar closes.
document.addEventListener("DOMContentLoaded", () => {
  for (const side of ["primary", "secondary"]) {
    const sidebar = document.getElementById(`pst-${side}-sidebar-modal`);
    let isClosedByLink = false;
    sidebar?.addEventListener("click", event => {
      isClosedByLink = Boolean(event.target.closest("a[href^='#']"));
      if (isClosedByLink) sidebar.close();
    });
    sidebar?.addEventListener("close", () => {
      const toggles = [...document.querySelectorAll(`.${side}-toggle`)];
      if (!isClosedByLink) toggles.find(toggle => toggle.offsetParent)?.focus({preventScroll: true});
      isClosedByLink = false;
    });
  }
  // The theme gives the bibliography the ARIA role "list", but omits the role of its entries.
  document.querySelectorAll(".citation-list > .citation").forEach(entry => (entry.role = "listitem"));
});
