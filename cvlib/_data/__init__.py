"""From a table or a model to one `Assessment`, and its renderings.

`data`, `dependence`, `validation`, `neighbours`, `least_error`, `forecast` and `savings` compute,
and `findings` gathers their results. `answers` and `sections` put those into words, as `blocks`,
which become text, HTML or a notebook's outputs.
"""
