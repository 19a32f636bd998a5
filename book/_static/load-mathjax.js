// This script loads MathJax so that speech output works over HTTP and from a file: URL.
(() => {
  // The menu of MathJax 3.2.2 rerenders before the speech rules have loaded, which removes every formula.
  MathJax.startup = {
    ready() {
      const {Menu} = MathJax._.ui.menu.Menu;
      const {mathjax} = MathJax._.mathjax;
      const rerender = Menu.prototype.rerender;
      Menu.prototype.rerender = function (...args) {
        mathjax.handleRetriesFor(() => rerender.apply(this, args));
      };
      MathJax.startup.defaultReady();
    },
  };
  // A file: URL cannot fetch the speech rules, so it loads the larger bundle that includes them.
  const bundleName = location.protocol === "file:" ? "tex-chtml-full-speech" : "tex-chtml";
  const script = document.createElement("script");
  script.src = new URL(`mathjax/${bundleName}.js`, document.currentScript.src);
  document.head.append(script);
})();
