"""The modules that come with pyramses. They use the same interface as anyone else's."""

# Each is loaded by a namelist that has its group.
BUILT_IN = {"lp_params": "pyramses.modules.spectra.module:LagrangianParticles"}
