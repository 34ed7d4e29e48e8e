"""SCIP as a master. Only `master` may be imported without PySCIPOpt."""
