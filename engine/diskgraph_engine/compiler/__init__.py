"""How the engine is compiled. Only this folder knows Numba's internals."""
