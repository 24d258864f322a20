"""What each command does."""

import time
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from .. import _cohort, _dipoles, _native, _results
from .._estimator import CDL, load
from .._groups import THRESHOLD
from .._io import cluster
from .._io.files import Reading, expand, open_recording
from .._io.plan import Wishes
from .._learning import Checkpoint, Job
from .._memory import parse_budget
from .._options import check_parameters, count, threads
from .._report.tables import write_events
from .._results import ATOMS, EVENTS, MODEL, REPORT
from . import cleaning

_OUTPUTS = (MODEL, REPORT, ATOMS, EVENTS)
_CHECKPOINT = "checkpoint.bin"


def _say(text: str) -> None:
    # Names come from files, and must not steer the terminal.
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), flush=True)


def _reading(args: Namespace) -> Reading:
    picks = getattr(args, "picks", None)
    return Reading(args.sfreq, picks and tuple(picks), args.rows, args.decimal)


def _model(args: Namespace) -> CDL:
    model = CDL(
        args.atoms,
        atom_duration=args.duration,
        reg=args.reg or "auto",
        whiten=True,
        max_iter=args.max_iter,
        tol=args.tol,
        n_jobs=args.jobs,
        random_state=args.seed,
    )
    check_parameters(model.get_params())
    return model


def _job(args: Namespace) -> Job:
    wishes = Wishes(args.band and tuple(args.band), args.resample)
    return Job(_reading(args), wishes, max_memory=parse_budget(args.max_memory))


def _claim_for_fit(args: Namespace) -> Checkpoint:
    checkpoint = Checkpoint(args.out / _CHECKPOINT, args.resume)
    unfinished = checkpoint.path.exists()
    if unfinished and not (args.resume or args.overwrite):
        raise FileExistsError(
            f"{args.out} holds an unfinished fit; give --resume to go on, or --overwrite"
        )
    _results.claim(args.out, _OUTPUTS, args.overwrite or unfinished)
    return checkpoint


def _learn(model: CDL, X: Any, job: Job) -> None:
    began = time.perf_counter()
    with warnings.catch_warnings():
        # Both are said below.
        warnings.filterwarnings("ignore", "left out as flat|nothing activates")
        model._run(X, job)
    for note in model._fitted.notes:
        _say(note)
    if not model.activations_.nnz:
        if job.checkpoint:
            job.checkpoint.path.unlink(missing_ok=True)
        raise ValueError("nothing activates, since λ is too large; lower --reg")
    ending = "converged" if model.converged_ else "stopped"
    _say(
        f"fitted {model.n_atoms} atoms on {model.spatial_.shape[1]} channels in "
        f"{time.perf_counter() - began:.1f} s; {ending} after {model.n_iter_} iterations"
    )


def _write(model: CDL, out: Path, head: dict[str, Any] | None) -> None:
    """The model goes first, so that nothing after it can lose it. `head` is for the dipoles."""
    model.save(out / MODEL)
    if head is not None and (head or _dipoles.locatable(model.info_)):
        try:
            model.fit_dipoles(**head)
        except (ValueError, RuntimeError) as error:
            warnings.warn(f"no dipoles: {error}", stacklevel=1)
        else:
            model.save(out / MODEL)
    try:
        _results.write_tables(model, out)
        model.report(out / REPORT)
    except Exception as error:
        raise OSError(
            f"{out / MODEL} is saved, but the report or tables failed: {error}"
        ) from error
    (out / _CHECKPOINT).unlink(missing_ok=True)
    _say(f"wrote {out / REPORT}, with {MODEL}, {ATOMS} and {EVENTS} beside it")


def _head_model(args: Namespace) -> dict[str, Any] | None:
    """The user's files for the dipoles, read before the fit so that a fault costs no time."""
    readers = {"bem": mne.read_bem_solution, "trans": mne.read_trans, "cov": mne.read_cov}
    given = [name for name in readers if getattr(args, name)]
    if given and args.no_dipoles:
        raise ValueError(f"--{given[0]} is for the dipoles; leave it or --no-dipoles out")
    if bool(args.bem) != bool(args.trans):
        raise ValueError("--bem and --trans go together; give both, or neither for a sphere")
    return (
        None
        if args.no_dipoles
        else {name: readers[name](getattr(args, name), verbose="error") for name in given}
    )


def fit(args: Namespace) -> None:
    model, job, head = _model(args), _job(args), _head_model(args)
    _learn(model, args.files, replace(job, checkpoint=_claim_for_fit(args)))
    _write(model, args.out, head)


def demo(args: Namespace) -> None:
    from .. import _simulation

    # An earlier demo is the one result that is not worth guarding.
    earlier = args.out / MODEL
    marked = earlier.is_file() and not args.overwrite and _is_demo(earlier)
    _results.claim(args.out, _OUTPUTS, args.overwrite or marked)
    seed = count("--seed", args.seed, 0, 2**64 - 1)
    raw, sources = _simulation.simulate(_simulation.eeg_info(), 240, seed)
    _say("simulated 4 minutes of 32-channel EEG with a mu rhythm, heartbeats and blinks")
    model = CDL(5, random_state=seed)
    _learn(model, raw, Job(Reading()))
    model._fitted.layout.names = [_DEMO_NAME]
    for source in sources:
        atom, space, wave = _simulation.recovery(source, model.spatial_, model.temporal_)
        _say(f"{source.name}: atom {atom}, correlation {space:.3f} in space and {wave:.3f} in time")
    _write(model, args.out, {})


_DEMO_NAME = "simulated EEG"


def _is_demo(path: Path) -> bool:
    try:
        return load(path)._fitted.layout.names == [_DEMO_NAME]
    except ValueError:
        return False


def _require_rate(model: CDL, sources: list[Path], reading: Reading) -> None:
    """A file of unknown rate could not be preprocessed as the model's were."""
    for source in sources if model._fitted.target.preprocessing and not reading.sfreq else ():
        if open_recording(source, "", reading).sfreq is None:
            raise ValueError(f"{source.name} does not state its sampling rate; give --sfreq HZ")


def apply(args: Namespace) -> None:
    model, reading, sources = load(args.model), _reading(args), expand(args.files)
    _results.claim(args.out, [EVENTS], args.overwrite)
    _require_rate(model, sources, reading)
    fitted = model._fitted
    z, layout = fitted.encode(sources, reading, threads(args.jobs), parse_budget(args.max_memory))
    events = layout.events(_native.events(fitted.arrays, z))
    write_events(args.out / EVENTS, events, layout.names)
    _say(f"wrote {len(events)} events to {args.out / EVENTS}")


def clean(args: Namespace) -> None:
    model, reading = load(args.model).set_params(n_jobs=args.jobs), _reading(args)
    _require_rate(model, [args.file], reading)
    cleaning.clean(model, args.file, reading, args.remove, args.out, args.overwrite)
    _say(f"removed atoms {', '.join(map(str, args.remove))}, and wrote {args.out}")


def cohort(args: Namespace) -> None:
    model, job = _model(args), _job(args)
    if args.shared:
        if args.threshold or args.subject_pattern:
            raise ValueError(
                "--shared makes no clusters; leave out --threshold and --subject-pattern"
            )
        checkpoint, sources = _claim_for_fit(args), expand(args.files)
        with cluster.connect(args.scheduler) as client:
            _learn(model, sources, replace(job, client=client, checkpoint=checkpoint))
        _write(model, args.out, {})
        return
    subjects = _cohort.by_subject(expand(args.files), args.subject_pattern)
    job, threshold = replace(job, client=args.scheduler), args.threshold or THRESHOLD
    outcome = _cohort.run(subjects, args.out, model, job, threshold, args.overwrite, _say)
    _say(f"wrote {args.out / REPORT} and clusters.tsv: {len(outcome.clusters.share)} clusters")
    if outcome.failed:
        raise ValueError(
            f"{len(outcome.failed)} of {len(subjects)} subjects failed; the rest are done"
        )
