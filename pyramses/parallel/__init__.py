"""The communicator, the k-section tree and exchange plans. Only this package imports mpi4py."""
