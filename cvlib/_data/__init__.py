"""A user's own data: from a table or a model to one `Assessment`, and its renderings.

`assessment` is the door, `data` checks what came in, and `findings` gathers one result for each
question:

How often will it be wrong, and which rule?      `validation`
How good could any rule be?                      `least_error`, `neighbours`
Would more rows help?                            `forecast`
What would the paper's controls save?            `variance_reduction`

`answers` and `sections` put those into words, as `blocks`. `renderings` turns the same blocks into
the text of ``cvlib error``, the page of ``cvlib report`` and a notebook's outputs, and has the
JSON.

`learning_curve` is a public function of its own, and rests on `simulation`.
"""
