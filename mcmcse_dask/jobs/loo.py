"""The analysis of kind `loo` in a job, with any models that it is compared against."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os.path import commonprefix
from pathlib import Path
from typing import Any

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.comparing import compare
from mcmcse_dask.api.loading import load_result
from mcmcse_dask.api.loo import cross_validate, relative_efficiencies
from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.files import FileFormat
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.jobs import arguments, outputs
from mcmcse_dask.jobs.comparisons import Answer, Setting
from mcmcse_dask.jobs.files import Files
from mcmcse_dask.readers.finding import files_of_run
from mcmcse_dask.readers.formats.detection import TABLE_FORMATS
from mcmcse_dask.readers.log_likelihood import reading_for_loo, with_log_likelihood
from mcmcse_dask.results.loo import LOOResult
from mcmcse_dask.results.loo_storage import LOO_RESULT
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.run import Run


@dataclass(frozen=True)
class _Model:
    """A model's `files`, and what they hold: a run with its log-likelihood, or a saved result."""

    files: Files
    content: Run | LOOResult

    @property
    def name(self) -> str:
        """Its path; or for several, such as fit_1.csv and fit_2.csv, fit_*.csv."""
        paths = list(map(safe_url, self.files.paths))
        if len(set(paths)) == 1:
            return paths[0]
        start = commonprefix(paths)  # noqa: RUF071, since letters are meant, and not folders
        end = commonprefix([path.removeprefix(start)[::-1] for path in paths])[::-1]  # noqa: RUF071
        return f"{start}*{end}"


@dataclass(frozen=True)
class Loo:
    """`loo`; and `loo_compare`, if there are other models to go `against`, each with its paths."""

    output: Path | None = None
    format: str | None = None
    log_likelihood: list[str] | None = None
    r_eff: str = "auto"
    against: list[list[str]] | None = None

    @property
    def writes(self) -> FileFormat:
        return outputs.LOO if outputs.wants_json(self.output, self.format) else LOO_RESULT

    @property
    def other_inputs(self) -> list[list[str]]:
        return self.against or []

    @property
    def names(self) -> list[str] | None:
        """The variables that hold the log-likelihood, if they are named."""
        return arguments.items(self.log_likelihood) or None

    def request(self) -> "Loo":
        """What to work out. Bad options are refused now, before any read."""
        outputs.check_format(self.format, ("text", "json"))
        r_eff = arguments.numeric(self.r_eff)
        if r_eff != "auto" and (isinstance(r_eff, str) or not 0 < r_eff < float("inf")):
            raise InputError(f'r_eff must be "auto" or a positive number, not {self.r_eff!r}.')
        if self.output and self.writes is LOO_RESULT and self.output.suffix not in (".nc", ".zarr"):
            raise InputError(f"{self.output}: name the output of loo .nc, .zarr or .json.")
        if not all(self.other_inputs):
            raise InputError("Each model in against needs a path.")
        return replace(self, output=None, format=None)

    def opened(self, setting: Setting) -> Callable[[], Answer]:
        """Open every model, and return the work that remains."""
        messages = Messages()
        models = [self._model(setting.files, setting, setting.open_group)]
        for paths in self.other_inputs:
            for files in self._files_by_model(
                replace(setting.files, paths=paths), setting, messages
            ):
                models.append(self._model(files, setting))
        if len({tuple(model.files.find()) for model in models}) < len(models):
            raise InputError("Two of the models to compare are the same files.")
        by_name = {model.name: model for model in models}
        if len(by_name) < len(models):
            by_name = {f"{i}: {model.name}": model for i, model in enumerate(models, 1)}
        return partial(self._answer, by_name, setting, messages)

    def _model(
        self, files: Files, setting: Setting, open_group: Callable[[str], Run] | None = None
    ) -> _Model:
        if _is_saved(files):
            return _Model(files, load_result(files.paths[0]))
        if any(_is_saved(replace(files, paths=[path])) for path in files.paths[:2]):
            raise InputError("A saved result is a whole model. Put the others after --against.")
        open_group = open_group or files.opener(reading_for_loo(setting.options, self.names))
        try:
            return _Model(files, with_log_likelihood(open_group, setting.options, self.names))
        except InputError as error:
            where = f"In {safe_url(files.paths[0])}: " if self.against else ""
            hint = " Another model goes after --against." if files.paths[1:] and not where else ""
            raise InputError(f"{where}{error}{hint}") from error

    def _files_by_model(self, files: Files, setting: Setting, messages: Messages) -> list[Files]:
        """Paths that were given together: as one model's chains, unless each is a whole run."""
        first, *others = apart = [replace(files, paths=[path]) for path in files.paths]
        if not others or setting.options.get("join") == "draws":
            return [files]
        if not _is_saved(first):
            found = files_of_run(first.paths, first.format, first.storage_options, "chains")
            is_one_chain = len(found.locations) == 1 and (
                found.format in TABLE_FORMATS or _chains_in(self._model(first, setting)) == 1
            )
            if is_one_chain:
                return [files]
        named = listing(list(map(safe_url, files.paths)), 3)
        messages.add(f"Each of {named} is a model. For the chains of one, give a quoted glob.")
        return apart

    def _answer(self, models: dict[str, _Model], setting: Setting, messages: Messages) -> Answer:
        fits, inputs = {}, []
        for name, model in models.items():
            of_model = messages if len(models) == 1 else Messages()
            fits[name], read = self._fit(name, model, setting, of_model)
            inputs.append(read)
        result = compare(fits, messages) if len(fits) > 1 else next(iter(fits.values()))
        is_sound = all(fit.ok for fit in fits.values())
        return Answer(result, inputs, messages, is_sound=is_sound, fits=fits)

    def _fit(
        self, name: str, model: _Model, setting: Setting, messages: Messages
    ) -> tuple[LOOResult, dict[str, Any]]:
        """One model's result, and the record of what was read for it."""
        run = model.content
        if isinstance(run, LOOResult):
            reading = "Took it as it was saved, whatever the options."
            paths = list(map(safe_url, model.files.paths))
            return run, {"paths": paths, "format": LOO_RESULT.name, "readings": [reading]}
        layout = Draws.of(run).log_likelihood_view.layout
        r_eff = relative_efficiencies(arguments.numeric(self.r_eff), layout)

        def question(draws: Draws) -> Analysis[tuple[LOOResult, Draws]]:
            return (yield from cross_validate(draws, r_eff, setting.ignore, messages)), draws

        checkpoint = setting.checkpoint(name)
        fit, draws = answer(run, setting.options, messages, question, checkpoint)
        read = outputs.input_record(model.files.paths, run.format, draws, messages)
        return fit, read | {"observations": layout.width}

    def text(self, found: Answer, record: dict[str, Any]) -> str:
        """The JSON of the job's own model; with any others, and how they compare."""
        fit, *others = found.fits.values()
        body = outputs.LOO.marks | fit.to_dict()
        if others:
            rows = found.result.reset_index().to_dict("records")
            body["comparison"] = {"rows": rows, "messages": found.result.attrs["messages"]}
            body["models"] = {name: each.to_dict() for name, each in found.fits.items()}
        return outputs.to_json(body | record)

    def deliver(self, found: Answer, record: dict[str, Any]) -> Any:
        """The result, or the comparison. The `output` gets JSON, or the first model's result."""
        if self.output and self.writes is LOO_RESULT:
            next(iter(found.fits.values())).save(self.output, record=record)
        elif self.output:
            self.writes.write_text(self.output, self.text(found, record))
        return found.result


def _chains_in(model: _Model) -> int:
    return model.content.sizes[0] if isinstance(model.content, Run) else model.content.nchains


def _is_saved(files: Files) -> bool:
    """Whether some `files` are one saved LOO result."""
    with suppress(Exception):  # Each library has its own way to say that a file is not its kind.
        return len(files.paths) == 1 and bool(LOO_RESULT.recognises(Path(files.paths[0])))
    return False
