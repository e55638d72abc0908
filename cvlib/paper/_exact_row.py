"""A row of Table 1 by integration, with no simulation.

In group i, let aᵢ be the chance that QDA errs, bᵢ that the control does, and cᵢ that both do. The
points of a sample are independent, so for N from each group

    var(error) = Σ πᵢ² aᵢ (1 - aᵢ) / N,      cov(error, error_cv) = Σ πᵢ² (cᵢ - aᵢ bᵢ) / N,

and var(error_cv) is like the first. Equations (7) and (11) then give every cell.

A rule errs where some rival's lead is positive. So one rule or the other errs where some lead of
either is, and the same integral gives that chance, aᵢ + bᵢ - cᵢ.

References
----------
Chapter "Simulations", section "Table 1 without simulation".
Weihs, Calzolari and Röhl (1999), eqs. (7) and (11), and Table 1.
"""

import numpy as np

from cvlib._groups import Groups, densities
from cvlib._rates.exact import chance_of_a_lead
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, error_forms
from cvlib._rules import Rule, lda, projection, qda, require_groups
from cvlib._types import Array, as_count
from cvlib.paper._published import published_projection
from cvlib.paper._results import COLUMNS, derived_columns


def exact_row(groups: Groups, *, N: int = 100, as_published: bool = False) -> dict[str, float]:
    """Return the values that a row of Table 1 tends to, as the samples become many.

    Parameters
    ----------
    groups : Groups
        With one or two features. Their densities are known to the rules.
    N : int
        Points from each group in a sample. Only the standard deviations depend on it.
    as_published : bool
        Whether procedure 2 has the slip of `published_projection`. Procedure 1's cells are the same
        either way, since its flaw moves only the mean of its estimate.

    Returns
    -------
    dict of str to float
        The `COLUMNS`, with the meanings that they have in `Experiment.summary`.

    Examples
    --------
    >>> from cvlib.paper import simulation
    >>> row = exact_row(simulation(1))
    >>> print(f"{row['naiveMC']:.3%} {row['proc1']:.3%} {row['cor1']:.3f}")
    2.519% 0.600% 0.972
    """
    if require_groups(groups).dimension > 2:
        raise ValueError(
            f"groups must have one or two features, not {groups.dimension}; "
            "use replicate(groups).summary() to simulate the row."
        )
    weights = groups.priors**2 / as_count(N, "N")
    line = published_projection(groups) if as_published else projection(groups)

    a = _chances_of_error(groups, qda(groups))
    naive = np.sqrt(weights @ (a * (1 - a)))
    row = {"naiveMC": naive}
    for procedure, control in (1, lda(groups)), (2, line):
        b = _chances_of_error(groups, control)
        c = a + b - _chances_of_error(groups, qda(groups), control)
        own = np.sqrt(weights @ (b * (1 - b)))
        covariance = weights @ (c - a * b)
        proc = np.sqrt(max(naive**2 + own**2 - 2 * covariance, 0))  # eq. (7)
        cor = np.clip(covariance / (naive * own) if naive * own > 0 else 0.0, -1, 1)
        cells = {"proc": proc, "cor": cor, **derived_columns(naive, proc, cor)}
        row |= {f"{name}{procedure}": value for name, value in cells.items()}
    return {name: float(row[name]) for name in COLUMNS}


def _chances_of_error(groups: Groups, *rules: Rule) -> Array:
    """Return, for each group, the chance that at least one of the rules misclassifies its point."""
    chances = np.zeros(len(groups))
    for source in np.flatnonzero(groups.priors).tolist():
        parts = zip(*(_leads(groups, rule, source) for rule in rules), strict=True)
        chances[source] = chance_of_a_lead(Forms(*map(np.concatenate, parts)))
    return chances.clip(0, 1)


def _leads(groups: Groups, rule: Rule, source: int) -> Forms:
    """Return the rivals' leads in the z of a draw x = μ + L z, even for a rule with a view."""
    seen = RuleOnGroups.of(groups, rule)
    forms = error_forms(seen, source)
    if seen.view is None:
        return forms
    to_line = seen.truth.whiteners[source] @ seen.view.T @ densities(groups).factors[source]
    return forms.substitute(to_line, np.zeros(1))
