# `cvlib book` runs the chapters itself, and then builds them with these settings.
title: Error rates of Gaussian classifiers
author: the cv-error-rates contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, benchmarks, cvlib, dist, scripts, tests, venv, README.md]

execute:
  execute_notebooks: force # a cache would publish stale numbers after cvlib changes
  timeout: -1
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

latex:
  use_jupyterbook_latex: false

sphinx:
  recursive_update: true
  config:
    # Listed in full to leave out Thebe, which throws a JavaScript error.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx.ext.autodoc
      - sphinx.ext.autosummary
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinx-mathjax-offline
      - cvlib._builder.output # lets `cvlib book` replace what `jupyter-book build` wrote
      - cvlib._builder.tracing # the footer's stamp, and links from code to the API
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_use_ivar: true
    napoleon_use_param: false
    napoleon_use_rtype: false
    # Types of other packages have no page here, and the build must not need a network.
    nitpick_ignore_regex: [["py:(class|obj|exc)", '(?!cvlib\.).*']]
    myst_heading_anchors: 3
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_merge_streams: true
    # cvlib.plot.show offers a figure both as HTML and as a MyST directive.
    nb_mime_priority_overrides: [[html, text/markdown, 25]]
    nb_render_markdown_format: myst
    numfig_format: { figure: "Figure %s", table: "Table %s" }
    html_context: { default_mode: auto } # unset, the theme logs an error on every page
    html_theme_options:
      navbar_persistent: [] # or the search bar doubles and the sidebar's toggle is dead
      use_fullscreen_button: false
