import numpy as np
import pytest

from app.hprobe import ConvergenceWarning, HProbe, NotFittedError, fit_variance

quiet = pytest.mark.filterwarnings("ignore::app.hprobe.ConvergenceWarning", "error::RuntimeWarning")


def simulate(n, seed=0):
    rng = np.random.default_rng(seed)
    X, V = rng.normal(size=(n, 200)), rng.normal(size=(n, 1))
    return X, 5 + 0.5 * X[:, :4].sum(axis=1) + 0.25 * rng.normal(size=n) * np.exp(0.5 * V[:, 0]), V


def test_finds_the_signal_and_the_variance():
    model = HProbe().fit(*simulate(300))
    assert model.converged_
    assert np.flatnonzero(model.inclusion_prob_ > 0.9).tolist() == [0, 1, 2, 3]
    assert model.coef_[:4] == pytest.approx(0.5, abs=0.05)
    assert model.variance_coef_[1] == pytest.approx(-1, abs=0.25)


def test_covers_on_average_over_training_sets():
    X_new, y_new, V_new = simulate(3000, seed=10)
    lower, upper = np.stack([HProbe().fit(*simulate(300, s)).predict_interval(X_new, V_new) for s in range(10)], 1)
    covered = np.mean((lower <= y_new) & (y_new <= upper))
    assert 0.92 < covered < 0.97


@pytest.mark.parametrize("settings", [{}, {"inclusion_step": 1.0, "standardise_y": True}])
@pytest.mark.parametrize("unit", [1e-3, 25, 1e4])
def test_the_fit_is_the_same_in_any_unit_of_y(settings, unit):
    X, y, V = simulate(150)
    plain, other = (HProbe(**settings).fit(X, values, V, V) for values in (y, unit * y - 7))
    assert other.n_iter_ == plain.n_iter_
    assert other.inclusion_prob_ == pytest.approx(plain.inclusion_prob_, abs=1e-5)
    assert other.coef_ / unit == pytest.approx(plain.coef_, abs=1e-5)
    assert other.variance_coef_ + np.array([2 * np.log(unit), 0]) == pytest.approx(plain.variance_coef_, abs=1e-4)
    assert (np.array(other.predict_interval(X, V, V)) + 7) / unit == pytest.approx(
        np.array(plain.predict_interval(X, V, V)), abs=1e-4
    )


@quiet
def test_the_start_follows_the_step_unless_it_is_chosen():
    X, y, V = simulate(150)

    def coef(step, **start):
        return HProbe(step, max_iter=20, **start).fit(X, 25 * y, V).coef_.tolist()

    assert coef(0.1) == coef(0.1, standardise_y=True) != coef(0.1, standardise_y=False)
    assert coef(1.0) == coef(1.0, standardise_y=False) != coef(1.0, standardise_y=True)


def test_constant_columns_change_nothing_and_duplicates_share_their_effect():
    X, y, V = simulate(150)
    plain, padded = HProbe().fit(X, y, V), HProbe().fit(np.column_stack([X, np.zeros(150), np.full(150, 7)]), y, V)
    assert padded.coef_ == pytest.approx([*plain.coef_, 0, 0], abs=1e-8)
    doubled = HProbe().fit(np.column_stack([X, X[:, 0]]), y, V)
    assert doubled.coef_[0] == pytest.approx(doubled.coef_[-1])
    assert doubled.coef_[0] + doubled.coef_[-1] == pytest.approx(0.5, abs=0.1)


def test_units_and_redundancy_of_covariates_do_not_matter():
    X, y, V = simulate(150)
    odd = np.column_stack([1e5 * V + 3e6, np.ones(150), V])
    plain, other = HProbe().fit(X, y, V, V), HProbe().fit(X, y, odd, odd)
    assert np.array(other.predict_interval(X, odd, odd)) == pytest.approx(
        np.array(plain.predict_interval(X, V, V)), abs=1e-3
    )


@quiet
@pytest.mark.parametrize("step", [0.1, 1.0])
@pytest.mark.parametrize("case", ["noise", "constant X", "zero X", "constant y", "one column", "perfect fit"])
def test_degenerate_data_give_finite_results(case, step):
    rng = np.random.default_rng(1)
    X, y, V = rng.normal(size=(60, 40)), rng.normal(size=60), rng.normal(size=60)
    X = {"constant X": X * 0 + 2, "zero X": X * 0, "one column": X[:, :1]}.get(case, X)
    y = {"constant y": y * 0 + 3, "perfect fit": 4 * X[:, 0]}.get(case, y)
    model = HProbe(step).fit(X, y, V)
    lower, upper = model.predict_interval(X, V)
    assert np.isfinite([lower, upper]).all()
    assert np.mean((lower - 1e-6 <= y) & (y <= upper + 1e-6)) > 0.85


def test_warns_when_it_cannot_settle_or_finds_nothing():
    X, y, _ = simulate(100)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        assert not HProbe(max_iter=3).fit(X, y).converged_
    with pytest.warns(ConvergenceWarning, match="no signal"):
        model = HProbe().fit(np.zeros((100, 5)), y)
    assert not model.converged_
    assert model.predict(np.ones((1, 5))) == pytest.approx(y.mean())


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda X, y: HProbe().fit(X, y[1:]), "rows but y has"),
        (lambda X, y: HProbe().fit(X[:, 0], y), "dimension"),
        (lambda X, y: HProbe().fit(X * np.nan, y), "NaN"),
        (lambda X, y: HProbe().fit(X.astype(str), y), "real numbers"),
        (lambda X, y: HProbe().fit(X[:3], y[:3]), "at least 4"),
        (lambda X, y: HProbe(inclusion_step=0).fit(X, y), "inclusion_step"),
        (lambda X, y: HProbe().fit(X, y).predict(X[:, :5]), "fitted on 200"),
        (lambda X, y: HProbe().fit(X, y, X[:, 9]).predict_interval(X), "variance_covariates has 0 columns"),
        (lambda X, y: HProbe().fit(X, y).predict_interval(X, level=95), "between 0 and 1"),
    ],
)
def test_misuse_names_the_cause(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse(*simulate(100)[:2])


def test_predicting_needs_a_fit():
    with pytest.raises(NotFittedError):
        HProbe().predict([[1.0]])


def test_the_penalty_shrinks_only_the_slopes():
    rng = np.random.default_rng(0)
    V = rng.normal(size=(500, 1))
    residuals = 10 * rng.normal(size=500) * np.exp(V[:, 0])
    assert fit_variance(V, residuals, penalty=1e12) == pytest.approx([-np.log(np.mean(residuals**2)), 0], abs=1e-4)
