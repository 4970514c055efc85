from qkdrate._errors import InfeasibleError, InputError, QkdrateError
from qkdrate.bounds._constraints import Between, Equal
from qkdrate.bounds._problem import KeyRateProblem
from qkdrate.bounds._solve import Bound, solve
from qkdrate.files._problems import read_problem
