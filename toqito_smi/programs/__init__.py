"""The semidefinite programs of Popp, Sutter and Hiesmayr (arXiv:2509.07743), as PICOS problems to build on."""

from toqito_smi.programs.paper import dual_program, lambda_program, primal_program

__all__ = ["dual_program", "lambda_program", "primal_program"]
