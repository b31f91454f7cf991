"""Every use of a private part of Numba, nutpie, PyTensor or PyMC. docs/libraries.md lists them.

Each has a public route to fall back on, so a library that changes, or a platform that differs, costs only time.
"""
