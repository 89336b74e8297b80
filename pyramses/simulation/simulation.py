"""A run: from a namelist to its outputs."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

import pyramses
from pyramses.compute.cache import cache_folder, monitor
from pyramses.compute.threads import thread_count
from pyramses.config.errors import PyramsesError
from pyramses.config.namelist import parse, parse_assignment, read_text
from pyramses.config.settings import Settings
from pyramses.hydro.initial import InitialParameters, InitialState, UserFunction
from pyramses.hydro.solver import HydroSolver
from pyramses.hydro.survey import total_names
from pyramses.mesh.balance import Balancer
from pyramses.mesh.boundaries import read_boundaries
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.mesh.parameters import MeshParameters, read_mesh_parameters
from pyramses.parallel import signals
from pyramses.parallel.backends import ExchangeParameters, Exchanger
from pyramses.parallel.startup import world
from pyramses.plugin.discovery import declarations_of, discover, groups_of
from pyramses.plugin.host import ModuleHost
from pyramses.plugin.module import Module
from pyramses.simulation.control import JobControl
from pyramses.simulation.first_mesh import build_first_mesh
from pyramses.simulation.inference import infer_layout
from pyramses.simulation.log import Log, Progress
from pyramses.simulation.parameters import DECLARATIONS, RunParameters
from pyramses.simulation.recorder import CLOCK_COLUMNS, Recorder
from pyramses.simulation.restart import LATEST, resume
from pyramses.simulation.review import review
from pyramses.simulation.schedule import Clock, Schedule
from pyramses.simulation.step import BreakdownError, Stepper
from pyramses.simulation.timers import Timers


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

        reference = settings.read(InitialParameters).init_function
        function = UserFunction(settings, reference, folder) if reference else None
        layout, self._why_ndim = infer_layout(settings, function, settings.read(MeshParameters).boxlen)
        exchanger = Exchanger(self._comm, settings.read(ExchangeParameters).exchange_method)
        self._mesh = mesh = Octree(
            exchanger, read_mesh_parameters(settings, layout.ndim), read_boundaries(settings, layout.ndim)
        )
        self._hydro = HydroSolver(settings, mesh, layout)
        taken = [*layout.conserved_names, *layout.primitive_names], [*CLOCK_COLUMNS, *total_names(layout)]
        self._modules = ModuleHost(modules, settings, mesh, lambda: self._clock.time, *taken)
        review(settings, mesh, has_modules=bool(modules))
        self._initial = InitialState(settings, layout, self._hydro.gas, function)
        self._schedule, self._balancer = Schedule(settings), Balancer(settings, mesh)
        self._stepper = Stepper(mesh, self._hydro, self._modules, self._clock, self._timers)
        self._recorder = Recorder(settings, self._hydro, self._modules, self._clock, self._schedule)
        self._control = JobControl(settings, self._comm, self._recorder.folder.path)

    def run(self, overwrite: bool = False) -> None:
        """Run to the end, or until asked to pause. Outputs in the way are an error, unless `overwrite` is set."""
        with self._comm.failing_together(), signals.listening(), contextlib.ExitStack() as cleanup:
            if self._mesh.oct_counts:
                raise PyramsesError("this Simulation has run; make another with from_namelist")
            monitor.announce = self._announce_compiling
            for action in (monitor.stay_quiet, self._log.close, self._recorder.history.close):
                cleanup.callback(action)
            try:
                status = self._evolve(self._start(overwrite))
            except BreakdownError as error:
                kept = f" The last good output is {self._recorder.last_output}." if self._recorder.last_output else ""
                advice = "A smaller courant_factor, riemann='llf' or slope_type=1 may help."
                advice = advice if self._clock.time else "Check the initial conditions."
                raise PyramsesError(f"{error}\n  {advice}{kept}") from None
            self._conclude(status)

    def _announce_compiling(self) -> None:
        self._log.say(f"Compiling kernels for this kind of run; later runs take them from {cache_folder()}")
        monitor.stay_quiet()

    def _introduce(self) -> None:
        mesh, scheme, say = self._mesh, self._hydro.scheme, self._log.say
        ranks, threads = self._comm.size, thread_count()
        team = f"{ranks} rank{'s' * (ranks > 1)} with {threads} thread{'s' * (threads > 1)}"
        say(f"pyramses {pyramses.__version__}: {self._settings.source} on {team}")
        say(f"{mesh.ndim}-D ({self._why_ndim}), levels {mesh.levelmin} to {mesh.levelmax}; {mesh.boundaries}")
        say(f"MUSCL-Hancock, riemann={scheme.riemann}, slope_type={scheme.slope_type}, nscalar={scheme.nscalar}")
        for notice in self._settings.notices:
            say(f"note: {notice}")

    def _start(self, overwrite: bool) -> bool:
        """Get a mesh, and only then delete anything. Returns whether it came from an output."""
        comm, recorder, wanted = self._comm, self._recorder, self._run.nrestart
        if wanted != LATEST:
            comm.on_root(lambda: recorder.folder.check_free(wanted or None, overwrite))
        self._introduce()
        found = None
        if wanted:
            self._timers.switch("restart")
            found = resume(
                wanted, recorder.folder, self._settings, recorder.parameters, self._mesh, self._balancer, self._log.say
            )
        if found:
            recorder.restore(*found)
        else:
            if wanted:
                self._log.say("There is no output to continue from: starting afresh")
                if kept := comm.on_root(recorder.history.set_aside_if_begun):
                    self._log.say(f"warning: the earlier history is set aside as {kept}")
            build_first_mesh(self._mesh, self._fill, self._stepper, self._balancer)
        comm.on_root(lambda: recorder.folder.clear(after=self._schedule.outputs_written))
        return found is not None

    def _fill(self, level: Level) -> None:
        self._timers.switch("start-up")
        self._initial.fill(level, self._mesh.dx(level), self._hydro.state[level])
        self._modules.initialise(level)

    def _evolve(self, is_written: bool) -> str:
        """Take coarse steps, starting from a state that may already be an output. Returns the final status."""
        mesh, clock, schedule, timed = self._mesh, self._clock, self._schedule, self._timers.switch
        while True:
            timed("time step")  # before any collective call, so that a rank that is ahead works instead of waiting
            totals = self._stepper.totals()
            timed("load balance")
            self._balancer.at_step(clock.step)

            timed("log and history")
            self._recorder.add_row(totals)
            request, over = self._control.poll(), schedule.is_over(clock)
            due = not is_written and (request is not None or schedule.output_is_due(clock))
            in_full = due or over or is_written or clock.step % self._run.ncontrol == 0
            progress = Progress(
                totals, self._recorder.first_totals, mesh.leaf_cells(), self._stepper.cell_updates, self._balancer.load
            )
            self._log.step(clock, schedule, progress, in_full)
            if due:
                timed("output")
                self._log.say(
                    f"Wrote {self._recorder.write_output()}" + (f", as {request.cause} asks" if request else "")
                )
            if request:
                self._control.acknowledge(request)
            if over or (request and request.status):
                return request.status if request and not over else "completed"

            start = Timers.working_clock() - self._comm.waited
            self._stepper.coarse_step()
            self._balancer.record(Timers.working_clock() - self._comm.waited - start)
            timed("regrid")
            mesh.regrid(mesh.levelmin)
            is_written = False

    def _conclude(self, status: str) -> None:
        mesh, log = self._mesh, self._log
        mesh.finish_exchanges()
        log.close()
        log.timer_table(self._comm.allgather(self._timers.seconds()))
        if self._comm.size > 1:
            tuned = ", ".join(f"{name} for {count}" for name, count in mesh.exchanger.choices().most_common())
            log.say(f"Load balances: {self._balancer.moves}." + (f" Kinds of exchange: {tuned}." if tuned else ""))
        log.farewell(status, self._stepper.cell_updates)
