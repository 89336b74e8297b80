"""A run: from a namelist to its outputs."""

import dataclasses
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path

import pyramses
from pyramses.compute.cache import cache_folder, monitor
from pyramses.config.errors import PyramsesError
from pyramses.config.namelist import parse, parse_assignment, read_text
from pyramses.config.settings import Settings
from pyramses.hydro.initial import InitialParameters, InitialState, UserFunction
from pyramses.hydro.solver import HydroSolver
from pyramses.hydro.survey import total_names
from pyramses.io.folder import claim
from pyramses.io.history import History
from pyramses.io.layout import HISTORY
from pyramses.io.writer import write_output
from pyramses.mesh.balance import Balancer
from pyramses.mesh.boundaries import read_boundaries
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.mesh.parameters import MeshParameters, read_mesh_parameters
from pyramses.parallel.startup import world
from pyramses.plugin.discovery import declarations_of, discover, groups_of
from pyramses.plugin.host import ModuleHost
from pyramses.plugin.module import Module
from pyramses.simulation.inference import infer_layout
from pyramses.simulation.log import Log
from pyramses.simulation.parameters import DECLARATIONS, OutputParameters, RunParameters, UnitParameters
from pyramses.simulation.review import review
from pyramses.simulation.schedule import Clock, Schedule
from pyramses.simulation.step import Stepper
from pyramses.simulation.timers import Timers

_CLOCK_COLUMNS = ("step", "time", "dt", "leaf_cells")


class Simulation:
    """Make one with `from_namelist`. Under MPI, every rank makes the same calls."""

    @classmethod
    def from_namelist(
        cls, path: str | os.PathLike[str], modules: Sequence[Module] = (), overrides: Sequence[str] = ()
    ) -> "Simulation":
        """Read and check a namelist; nothing is computed or written yet. `overrides` are `key=value` texts."""
        path = Path(path)
        with world().failing_together():
            namelist = parse(world().on_root(lambda: read_text(path)), str(path))
            changes = [parse_assignment(text, f"--set {text}") for text in overrides]
            known_groups = groups_of([*DECLARATIONS, *declarations_of(modules)])
            modules = [*modules, *discover(namelist, changes, path.parent, known_groups)]
            return cls(Settings(namelist, [*DECLARATIONS, *declarations_of(modules)], changes), modules, path.parent)

    def __init__(self, settings: Settings, modules: Sequence[Module], folder: Path) -> None:
        self._settings, self._comm, self._run = settings, world(), settings.read(RunParameters)
        self._clock, self._timers, self._log = Clock(), Timers(), Log(speaks=self._comm.rank == 0)
        self._folder = Path(settings.read(OutputParameters).output_dir)

        reference = settings.read(InitialParameters).init_function
        function = UserFunction(settings, reference, folder) if reference else None
        layout, self._why_ndim = infer_layout(settings, function, settings.read(MeshParameters).boxlen)
        self._mesh = mesh = Octree(
            self._comm, read_mesh_parameters(settings, layout.ndim), read_boundaries(settings, layout.ndim)
        )
        self._hydro = HydroSolver(settings, mesh, layout)
        taken = [*layout.conserved_names, *layout.primitive_names], [*_CLOCK_COLUMNS, *total_names(layout)]
        self._modules = ModuleHost(modules, settings, mesh, lambda: self._clock.time, *taken)
        review(settings, mesh, has_modules=bool(modules))
        self._initial = InitialState(settings, layout, self._hydro.gas, function)
        self._schedule = Schedule(settings)
        self._balancer = Balancer(mesh, self._run.nremap, self._run.remap_thresh)
        self._stepper = Stepper(mesh, self._hydro, self._modules, self._clock, self._timers)

    def run(self, overwrite: bool = False) -> None:
        """Run to the end. Outputs of an earlier run are an error, unless `overwrite` lets them be deleted."""
        with self._comm.failing_together():
            if self._mesh.oct_counts:
                raise PyramsesError("this Simulation has run; make another with from_namelist")
            monitor.announce = self._announce_compiling
            try:
                self._comm.on_root(lambda: claim(self._folder, overwrite, delete=False))
                self._introduce()
                self._build_first_mesh()
                self._comm.on_root(lambda: claim(self._folder, overwrite, delete=True))
                self._evolve()
            finally:
                monitor.announce = lambda: None
                self._log.close()
            self._log.timer_table(self._comm.allgather(self._timers.seconds()), self._stepper.cell_updates)

    def _announce_compiling(self) -> None:
        self._log.say(f"Compiling kernels for this kind of run; later runs take them from {cache_folder()}")
        monitor.announce = lambda: None

    def _introduce(self) -> None:
        mesh, scheme, ranks, say = self._mesh, self._hydro.scheme, self._comm.size, self._log.say
        say(f"pyramses {pyramses.__version__}: {self._settings.source} on {ranks} rank{'s' * (ranks > 1)}")
        say(f"{mesh.ndim}-D ({self._why_ndim}), levels {mesh.levelmin} to {mesh.levelmax}; {mesh.boundaries}")
        say(f"MUSCL-Hancock, riemann={scheme.riemann}, slope_type={scheme.slope_type}, nscalar={scheme.nscalar}")
        for notice in self._settings.notices:
            say(f"note: {notice}")

    def _fill(self, level: Level) -> None:
        self._initial.fill(level, self._mesh.dx(level), self._hydro.state[level])
        self._modules.initialise(level)

    def _build_first_mesh(self) -> None:
        """Set the state, flag and refine, over and over. The rounds are RAMSES's, for its first mesh."""
        mesh = self._mesh
        mesh.assemble(self._fill)
        if mesh.levelmax == mesh.levelmin:
            return
        for number in range(mesh.levelmin + 1, mesh.levelmax + 1):
            self._flag_all()
            self._refine_and_fill()
            if number not in mesh.oct_counts:
                break
        for _ in range(mesh.levelmax - mesh.levelmin + 1):
            self._flag_all()
            if not self._refine_and_fill():
                break
        self._flag_all()

    def _flag_all(self) -> None:
        levels = list(self._mesh)[::-1]
        for level in levels:
            self._stepper.settle(level)
        for level in levels:
            self._stepper.flag(level)

    def _refine_and_fill(self) -> bool:
        """Returns whether the mesh changed."""
        self._timers.switch("start-up")
        changed = self._comm.total(self._mesh.regrid(self._mesh.levelmin)) > 0
        self._balancer.balance_if_uneven()
        for level in self._mesh:
            self._fill(level)
        return changed

    def _evolve(self) -> None:
        mesh, clock, schedule, timed = self._mesh, self._clock, self._schedule, self._timers.switch
        history = History(self._folder / HISTORY)
        while True:
            timed("regrid")
            mesh.regrid(mesh.levelmin)
            timed("load balance")
            self._balancer.at_step(clock.step)

            timed("time step")
            totals, cells = self._hydro.totals() | self._modules.totals(), mesh.leaf_cells()
            if not all(map(math.isfinite, (totals["mass"], totals["total_energy"]))):
                raise PyramsesError(f"the gas has a NaN at step {clock.step}, time {clock.time:g}")
            timed("log and history")
            if self._comm.rank == 0:
                history.append(
                    dict(zip(_CLOCK_COLUMNS, (clock.step, clock.time, clock.dt, sum(cells.values())), strict=True))
                    | totals
                )
            if clock.step == 0:
                self._log.begin(totals)
            due, over = schedule.output_is_due(clock), schedule.is_over(clock)
            in_full = due or over or clock.step % self._run.ncontrol == 0
            self._log.step(clock, schedule, totals, cells, self._stepper.cell_updates, in_full)

            if due:
                timed("output")
                self._write_output()
            if over:
                return
            self._stepper.coarse_step()

    def _write_output(self) -> None:
        mesh, clock, gas = self._mesh, self._clock, self._hydro.gas
        self._schedule.count_output(clock)
        attributes = {
            "time": clock.time,
            "aexp": 1.0,
            "nstep_coarse": clock.step,
            "dt": clock.dt,
            "ndim": mesh.ndim,
            "boxlen": mesh.parameters.boxlen,
            "levelmin": mesh.levelmin,
            "levelmax": mesh.levelmax,
            "gamma": gas.gamma,
            "smallr": gas.smallr,
            "pyramses_version": pyramses.__version__,
            **dataclasses.asdict(self._settings.read(UnitParameters)),
        }
        resolved = self._settings.resolved()
        resolved["run_params"] |= {"ndim": mesh.ndim, "nscalar": self._hydro.layout.nscalar}
        texts = {"parameters": json.dumps(resolved), "namelist": self._settings.text}
        self._log.say(f"Wrote {write_output(self._folder, self._schedule.outputs_written, mesh, attributes, texts)}")
