"""Error rates of groups whose parameters are known.

Every rule here chooses the largest of g quadratic scores, so each integral and each estimator is
written once. From the public functions down:

`error_rate`, `confusion_matrix`, `expected_cost`, `best_projection`
    Check the arguments, and weigh the exact route against sampling.
`exact`, `sampling`
    The two routes. Sampling borrows exact integrals as the means of its controls.
`rule_on_groups`
    What both routes take: a rule and the true groups, as quadratic forms in a normal vector.
`classifiers`
    A user's own classifier, as a `Rule` or as a black box.
`error_in_view`
    Quick approximations to the error on a line or in a plane, for `best_projection`.
`work`
    What each step costs. All choices between routes rest on it.

The notation is the book's. There are g groups and d features. Group i has the prior πᵢ and the
density pᵢ of N(μᵢ, Σᵢ), with Σᵢ = Lᵢ Lᵢ', and fᵢ = πᵢ pᵢ. A *source* is the group from which a
point is drawn, and its *rivals* are the other groups.
"""
