"""How a method shares out its work, without knowing of MPI or files."""
