"""The sparse solver, for fields on meshes, and the sparse Cholesky factor that it rests on."""
