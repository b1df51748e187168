"""HF exactly as Porras et al. print it, as the reference for tests and benchmarks.

Only the period's length h is put in.
"""

import mip


def printed_model(brief):
    """The single-level equivalent (9a)–(9x), with (10a)–(10f) in place of its products."""
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    model.max_mip_gap = 1e-6
    periods, hours = range(len(brief.forecast_eur_per_mwh)), brief.period_hours
    vehicles = [_vehicle(model, brief, row) for row in range(len(brief.fleet))]
    feeder_kw = min(brief.terms.feeder_kw, mip.INF)
    position = [model.add_var(lb=-feeder_kw, ub=feeder_kw) for _ in periods]
    for t in periods:
        model += position[t] == mip.xsum(power[t] for power, _ in vehicles)
    energy = mip.xsum(float(brief.price_eur_per_kwh[t]) * hours * position[t] for t in periods)
    model.objective = energy + mip.xsum(cost for _, cost in vehicles)
    return model


def printed_optimum(brief):
    """None where the printed model has no solution."""
    model = printed_model(brief)
    status = model.optimize()
    if status == mip.OptimizationStatus.INFEASIBLE:
        return None
    assert status == mip.OptimizationStatus.OPTIMAL
    return model.objective_value


def _vehicle(model, brief, row):
    fleet, bounds, hours = brief.fleet, brief.parameters, brief.period_hours
    max_c, max_d, low, high, eta, wear, initial = (
        float(values[row]) for values in list(vars(fleet).values())[1:8]
    )
    sure, possible = bounds.sure[row].tolist(), bounds.possible[row].tolist()
    least, xi = int(bounds.available_periods[row]), float(bounds.driving_kwh[row])
    periods = range(len(sure))

    def variables(**bounds):
        return [model.add_var(**bounds) for _ in periods]

    c, d, e = variables(ub=max_c), variables(), variables(lb=low, ub=high)
    s, tau, zc, zd = (variables() for _ in range(4))
    alpha = [model.add_var(var_type=mip.INTEGER, lb=sure[t], ub=possible[t]) for t in periods]
    if initial == initial:
        model += e[-1] == initial
    for t in periods:
        model += e[t] == e[t - 1] + eta * hours * zc[t] - hours / eta * d[t] - tau[t] + s[t]
        model += d[t] <= max_d * alpha[t]
        model += tau[t] <= (high - low) * (1 - alpha[t])
        for power, product, most in ((c, zc, max_c), (d, zd, max_d)):
            model += power[t] - product[t] >= 0
            model += power[t] - product[t] <= most * (1 - alpha[t])
            model += product[t] <= most * alpha[t]
    model += mip.xsum(tau) == xi
    model += mip.xsum(alpha) >= least

    def lower_level_dual(sign):
        """The dual's objective, for min Σ α (η c + sign · d/η) h."""
        zeta, below, above = model.add_var(), variables(), variables(lb=-mip.INF, ub=0)
        for t in periods:
            exchange = eta * hours * c[t] + sign * hours / eta * d[t]
            model.add_constr(zeta + below[t] + above[t] == exchange)
        return least * zeta + mip.xsum(sure[t] * below[t] + possible[t] * above[t] for t in periods)

    model += lower_level_dual(-1) >= xi
    exchanged = mip.xsum(eta * hours * zc[t] + hours / eta * zd[t] for t in periods)
    model += lower_level_dual(+1) == exchanged
    penalty = brief.terms.unmet_eur_per_kwh
    cost = mip.xsum(wear * (hours / eta * d[t] + tau[t]) + penalty * s[t] for t in periods)
    return [c[t] - d[t] for t in periods], cost
