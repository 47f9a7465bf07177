import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, Variation, Window

DAYS = np.array([0.0, 2, 3, 4, 9])


@pytest.mark.parametrize(
    ("basis", "coefficients", "after", "before"),
    [
        (Polynomial(2, span=2), [1, 2, 4], 1 + DAYS + DAYS**2, 1 + DAYS + DAYS**2),
        (PiecewiseLinear([2, 4]), [1, 5], [1, 1, 3, 5, 5], [1, 1, 3, 5, 5]),
        (Steps([2, 4]), [1, 5, 7], [1, 5, 5, 7, 7], [1, 1, 5, 5, 7]),
        (Window(2, 4), [3], [0, 3, 3, 0, 0], [0, 0, 3, 3, 0]),
        (Window(3), [3], [0, 0, 3, 3, 3], [0, 0, 0, 3, 3]),
    ],
)
def test_values_on_both_sides_of_each_break(basis, coefficients, after, before):
    assert basis.size == len(coefficients)
    np.testing.assert_allclose(basis.matrix(DAYS) @ coefficients, after)
    np.testing.assert_allclose(basis.matrix(DAYS, before=True) @ coefficients, before)


def test_a_polynomial_can_be_given_in_powers_of_days():
    assert Polynomial(2, span=2).in_days(np.array([1, 2, 4])).tolist() == [1, 1, 1]


def test_a_field_in_time_has_a_field_for_each_basis_function():
    form = Variation(PiecewiseLinear([0, 4]), space=True)
    assert form.shape(3) == (2, 3)
    assert form.at(np.array([[[0.0, 4, 8], [4, 4, 0]]]), 1).tolist() == [[1, 4, 6]]


@pytest.mark.parametrize(
    ("basis", "arguments"),
    [
        (Polynomial, (-1, 1)),
        (Polynomial, (1.5, 1)),
        (Polynomial, (1, 0)),
        (Polynomial, (1, np.nan)),
        (PiecewiseLinear, ([],)),
        (PiecewiseLinear, ([0, np.inf],)),
        (Steps, ([2, 2],)),
        (Steps, ([np.nan],)),
        (Window, (3, 1)),
    ],
)
def test_senseless_forms_are_refused(basis, arguments):
    with pytest.raises(InputError, match="needs"):
        basis(*arguments)
