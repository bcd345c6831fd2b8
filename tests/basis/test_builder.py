"""The basis builder, against dense solves with the full matrices."""

import literal
import numpy as np
import pytest
from gramian_integrals import heat, pencil
from growing import BAND, ROD, builder_and_rule, gathered, projection_error, request
from judging_models import rod

from sosolve.basis.stopping import target_rule

pytestmark = pytest.mark.mpi

MODELS = pytest.mark.parametrize(
    "model", [ROD, rod(120, skew=0.3)], ids=["symmetric", "gyroscopic"]
)


def columns(engine, builder):
    return gathered(engine, builder.subspace.lift(np.eye(builder.subspace.size)))


@MODELS
def test_a_small_orthonormal_basis_gives_the_response_once_the_rule_is_met(engine, model):
    builder, rule = builder_and_rule(engine, model, request(BAND))
    builder.start(rule)
    assert projection_error(builder, literal.matrices(model)) > 1e-2
    assert builder.grow(rule) == ""
    assert projection_error(builder, literal.matrices(model)) < 1e-8
    V = columns(engine, builder)
    assert V.shape[1] < model.order / 2
    np.testing.assert_allclose(V.T @ V, np.eye(V.shape[1]), atol=1e-12)


@pytest.mark.parametrize("flow", [0.0, 0.3])
def test_a_model_without_mass_is_grown_like_any_other(engine, flow):
    model, band = heat(11, flow), (0.1, 5.0)
    builder, rule = builder_and_rule(engine, model, request(band))
    assert builder.grow(rule) == ""
    E, A, B, C = pencil(model)
    assert projection_error(builder, (0 * E, E, -A, B, C, 0 * C), band) < 1e-8
    assert builder.subspace.size < model.order / 2


@MODELS
def test_a_basis_that_reaches_its_limit_says_so_and_names_the_option(engine, model):
    builder, rule = builder_and_rule(engine, model, request(BAND, max_basis=3))
    failure = builder.grow(rule)
    assert builder.subspace.size == 3
    assert failure.startswith("The solver has not converged: it reached --max-basis 3 ")
    assert f"a residual of {builder.history[-1]['residual']:.1e}. Raise that" in failure


def test_a_stricter_rule_continues_the_same_basis(engine):
    builder, tight = builder_and_rule(engine, ROD, request(BAND, max_error=1e-2))
    assert builder.grow(target_rule(tight)) == ""
    assert projection_error(builder, literal.matrices(ROD)) < 1e-3
    before = columns(engine, builder)
    assert builder.grow(tight) == ""
    after = columns(engine, builder)
    assert after.shape[1] > before.shape[1]
    np.testing.assert_allclose(after[:, : before.shape[1]], before, atol=1e-14)
    assert projection_error(builder, literal.matrices(ROD)) < 1e-8


def test_a_rule_that_is_met_adds_nothing(engine):
    builder, rule = builder_and_rule(engine, ROD, request(BAND))
    builder.grow(rule)
    size = builder.subspace.size
    assert builder.grow(rule) == ""
    assert builder.subspace.size == builder.history[-1]["basis_size"] == size
