"""What RAMSES's namelists can hold that pyramses does not act on: accepted with a note, or refused by name."""

from dataclasses import dataclass

from pyramses.config.declare import key


def _switch(feature: str, group: str = "run_params") -> bool:
    return key(group, False, f"Only .false.: pyramses lacks {feature}.", lacking={True: feature})


@dataclass(frozen=True)
class Lacking:
    """Switches that must be off."""

    sink: bool = _switch("sink particles")
    stellar: bool = _switch("stellar objects")
    tracer: bool = _switch("RAMSES's tracers (see &LP_PARAMS)")
    rt: bool = _switch("radiative transfer")
    aton: bool = _switch("radiative transfer")
    clumpfind: bool = _switch("the clump finder")
    unbind: bool = _switch("particle unbinding")
    make_mergertree: bool = _switch("merger trees")
    lightcone: bool = _switch("light cones")
    static: bool = _switch("a frozen state")
    static_dm: bool = _switch("frozen particles")
    multiple: bool = _switch("grafic files cut up by rank; each rank reads its part of whole ones", "init_params")
    gadget_output: bool = _switch("Gadget output", "output_params")


_UNNEEDED = {
    "run_params": "verbose debug ordering bisec_tol overload cost_weighting nrestart_quad restart_remap "
    "static_stars convert_birth_times use_proper_time nbackup simple_boundary",
    "amr_params": "ngridmax ngridtot npartmax nparttot nlevel_collapse",
    "refine_params": "sink_refine",
    "hydro_params": "switch_solv_b switch_solv_dens switch_solv_min_dens",
    "poisson_params": "cg_levelmin",
    "cooling_params": "haardt_madau j21 a_spec self_shielding z_ave z_reion ind_rsink t2max",
    "sf_params": "m_star sf_virial sf_trelax sf_tdiss sf_model sf_log_properties sf_imf sf_compressive",
}
# Keys that change nothing in the runs that pyramses can do, or only size RAMSES's arrays. name: group
UNNEEDED_KEYS = {name: group for group, names in _UNNEEDED.items() for name in names.split()}

_FEATURES = {
    "non-thermal energies": "prad_region prad_bound gamma_rad",
    "a polytrope set by the Jeans length": "jeans_ncells",
    "the well-balanced scheme": "strict_equilibrium",
    "reordering scalars at a restart": "remap_pscalar",
}
# Keys whose presence asks for a missing feature. name: feature
LACKING_KEYS = {name: feature for feature, names in _FEATURES.items() for name in names.split()}

_COOLING = ("cooling", "metal", "neq_chem", "cooling_ism")
_STARS = ("eps_star", "t_star")
_FEEDBACK = ("delayed_cooling", "momentum_feedback")
# Groups of features that are missing, at least in part. name: (feature, the keys in it that switch something on)
LACKING_GROUPS: dict[str, tuple[str, tuple[str, ...]]] = {
    "cooling_params": ("cooling", _COOLING),
    "sf_params": ("star formation", _STARS),
    "feedback_params": ("stellar feedback", _FEEDBACK),
    "grackle_params": ("Grackle cooling", ("use_grackle",)),
    "movie_params": ("movies", ("movie",)),
    "turb_params": ("turbulent forcing", ("turb",)),
    "tracer_params": ("tracer particles", ("mc_tracer",)),
    "sink_params": ("sink particles", ()),
    "stellar_params": ("stellar objects", ()),
    "rt_params": ("radiative transfer", ()),
    "rt_groups": ("radiative transfer", ()),
    "radiation_params": ("radiative transfer", ()),
    "clumpfind_params": ("the clump finder", ()),
    "unbinding_params": ("particle unbinding", ()),
    "mergertree_params": ("merger trees", ()),
    "lightcone_params": ("light cones", ()),
}

OLD_GROUP = "physics_params"  # which RAMSES has since split up
_MOVED = {
    "cooling_params": " ".join(_COOLING),
    "sf_params": " ".join(_STARS),
    "feedback_params": " ".join(_FEEDBACK)
    + " eta_sn eta_ssn yield rbubble f_ek ndebris f_w mass_gmc kappa_ir t_diss t_sne mass_star_max mass_sne_min",
    "sink_params": "smbh agn bondi drag n_sink rho_sink",
}
# Keys of the old group that are neither declared nor unneeded. name: today's group
MOVED_KEYS = {name: group for group, names in _MOVED.items() for name in names.split()}
