// This script quotes the matching passage in each search result, and links the result to that passage.
/* global Search */
document.addEventListener("DOMContentLoaded", () => {
  const NON_PROSE_SELECTOR =
    "script, style, .headerlink, .cell_input, .highlight, summary, .method, .explorer, .paper-counterpart";
  const PASSAGE_SELECTOR = "h1, h2, h3, p, dt";
  // These lengths are in characters.
  const CONTEXT_LENGTH = 100;
  const SNIPPET_LENGTH = 240;
  const UNICODE_SYMBOLS = {
    alpha: "α",
    beta: "β",
    gamma: "γ",
    delta: "δ",
    varepsilon: "ε",
    theta: "θ",
    kappa: "κ",
    lambda: "λ",
    mu: "μ",
    nu: "ν",
    xi: "ξ",
    pi: "π",
    rho: "ρ",
    sigma: "σ",
    tau: "τ",
    varphi: "φ",
    Phi: "Φ",
    psi: "ψ",
    omega: "ω",
    Delta: "Δ",
    ell: "ℓ",
    zeta: "ζ",
    sqrt: "√",
    le: "≤",
    ge: "≥",
    to: "→",
    sim: "~",
    times: "×",
    ln: "ln ",
  };

  // Convert a simple inline formula to plain text, and any other formula to an ellipsis.
  function convertLatexToText(latex) {
    const text = latex
      .slice(2, -2)
      .replaceAll("{,}", ",")
      .replace(/\\([a-zA-Z]+)/g, (command, name) => UNICODE_SYMBOLS[name] ?? command);
    return text.includes("\\") ? "…" : text.replaceAll("{", "(").replaceAll("}", ")");
  }

  // Return the prose of the page, or of the section that contains `anchor`.
  function extractProse(html, anchor) {
    const article = new DOMParser().parseFromString(html, "text/html").querySelector("article.bd-article");
    const target = anchor && article.querySelector(`[id="${anchor.slice(1)}"]`);
    const section = target ? (target.textContent ? target : target.parentElement) : article;
    section.querySelectorAll(NON_PROSE_SELECTOR).forEach(node => node.remove());
    section.querySelectorAll("div.math").forEach(node => node.replaceWith(" [equation] "));
    section
      .querySelectorAll("span.math")
      .forEach(node => (node.textContent = convertLatexToText(node.textContent)));
    return section;
  }

  // Return the text node and offset of the query as a phrase, or else of the first match in the
  // passage that matches the most stems.
  function findFirstMatch(section, stems) {
    const query = new URLSearchParams(location.search).get("q").trim();
    return findPassage(section, [query]) ?? findPassage(section, stems);
  }

  function findPassage(section, terms) {
    const patterns = terms.map(
      term => new RegExp(`(?<![\\p{L}\\d])${term.replace(/[^\p{L}\d]/gu, "[^]")}`, "iu"),
    );
    const countMatches = passage => patterns.filter(pattern => pattern.test(passage.textContent)).length;
    const passage = [...section.querySelectorAll(PASSAGE_SELECTOR)].reduce(
      (a, b) => (countMatches(b) > countMatches(a) ? b : a),
      document.createElement("p"),
    );
    const walker = document.createTreeWalker(passage, NodeFilter.SHOW_TEXT);
    for (let text; (text = walker.nextNode());) {
      const offsets = patterns.map(pattern => text.data.search(pattern)).filter(offset => offset >= 0);
      if (offsets.length && !text.parentElement.closest(".math")) return {text, offset: Math.min(...offsets)};
    }
  }

  // Return a text fragment, which makes the browser scroll to the match and expand its container.
  function buildFragment({text, offset}) {
    const heading = text.parentElement.closest("h1, h2, h3");
    // The text of a heading also occurs in the navigation, so its id is used instead.
    if (heading) return heading.parentElement.id;
    const words =
      text.data.slice(0, offset).match(/(\S+\s+){0,3}\S*$/)[0] +
      text.data.slice(offset).match(/^\S*(\s+\S+){0,4}/)[0];
    return `:~:text=${encodeURIComponent(words.replace(/\s+/g, " ")).replaceAll("-", "%2D")}`;
  }

  Search.makeSearchSummary = (html, stems, anchor) => {
    const section = extractProse(html, anchor);
    const match = findFirstMatch(section, [...stems]);
    const summary = Object.assign(document.createElement("p"), {className: "context"});
    let start = 0;
    if (match) {
      const precedingRange = new Range();
      precedingRange.setStart(section, 0);
      precedingRange.setEnd(match.text, match.offset);
      start = Math.max(precedingRange.toString().replace(/\s+/g, " ").length - CONTEXT_LENGTH, 0);
      // The link exists only after Sphinx has appended the summary to the result.
      queueMicrotask(() => (summary.parentElement.querySelector("a").hash = buildFragment(match)));
    }
    const text = section.textContent.replace(/\s+/g, " ");
    let snippet = text.slice(start, start + SNIPPET_LENGTH);
    if (start) snippet = snippet.replace(/^\S*/, "…");
    summary.textContent = start + SNIPPET_LENGTH < text.length ? snippet.replace(/\S*$/, "…") : snippet;
    return summary;
  };
});
