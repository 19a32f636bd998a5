title: Breadth and Depth
author: the Breadth and Depth contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, node_modules, "book/*.ipynb"]
bibtex_bibfiles: [book/references.bib]

execute:
  # booktools.execution keeps this cache up to date, before any page is read.
  execute_notebooks: cache
  timeout: 300  # seconds for one cell
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, attrs_inline, colon_fence, deflist, dollarmath, smartquotes]

html:
  home_page_in_navbar: true
  extra_footer: >-
    <p>An independent study of a paper by Jorge Ramírez-Ruiz and Rubén Moreno-Bote.</p>

sphinx:
  recursive_update: true
  local_extensions:
    booktools: book/_tools
  config:
    # In place of Jupyter Book's list, which puts Thebe and other unused scripts on every page.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_book_theme
      - sphinx_comments  # adds nothing, but Jupyter Book sets its options
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx-mathjax-offline
      - sphinx_proof
      - sphinxcontrib.bibtex
      - booktools
    include_patterns: ["book/*.md"]
    html_context: {default_mode: auto}
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    # Checked formulas arrive as Markdown, so that they are numbered and can be cited.
    nb_render_markdown_format: myst
    math_eqref_format: "({number})"
    bibtex_reference_style: author_year
    # The copy button leaves out an example's prompts and its output.
    copybutton_prompt_text: '>>> |\.\.\. '
    copybutton_prompt_is_regexp: true
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_use_ivar: true
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [code-switch.js, export.js, sidebars.js]
    html_theme_options:
      # Otherwise the sidebar button is dead on phones, and the search box is doubled.
      navbar_persistent: []
    # The reference names types in prose, and has no pages to link them to.
    nitpick_ignore_regex: [["py:.*", ".*"]]
