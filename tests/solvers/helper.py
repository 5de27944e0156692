import optax
import pytest

import jaxsoil as js

every_solver = pytest.mark.parametrize(
    "solver",
    [
        None,
        js.Marquardt(),
        js.GeodesicMarquardt(),
        js.GaussNewton(),
        js.SLP(),
        js.ModifiedSLP(),
        js.Genetic(population=40, bits=10, gray=True),
        js.Optax(optax.lbfgs()),
    ],
    ids=lambda solver: type(solver).__name__,
)
