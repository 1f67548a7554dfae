"""The analysis of kind `agree` in a job."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from mcmcse_dask.api import agreeing
from mcmcse_dask.api.quantiles import check_quantiles
from mcmcse_dask.base.errors import InputError, check_share
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.jobs import arguments, outputs
from mcmcse_dask.jobs.comparisons import Answer, Setting
from mcmcse_dask.jobs.files import Files
from mcmcse_dask.jobs.yaml_files import read_yaml
from mcmcse_dask.readers.selected import selected_from
from mcmcse_dask.results.agreement import Agreement
from mcmcse_dask.run.known_values import are_known_values
from mcmcse_dask.run.run import Run


@dataclass(frozen=True)
class Agree:
    """`agree`, `with_` the paths of another run, or with a file of `known` values."""

    output: Path | None = None
    format: str | None = None
    with_: list[str] | None = None
    known: Path | None = None
    alpha: float = agreeing.DEFAULT_ALPHA
    quantiles: list[str] | None = None
    within: float | None = None
    writes: ClassVar = outputs.AGREEMENT

    @property
    def other_inputs(self) -> list[list[str]]:
        return [self.with_] if self.with_ else []

    @property
    def _shares(self) -> list[float]:
        shares = [arguments.numeric(q) for q in arguments.items(self.quantiles)]
        return list(check_quantiles(shares, Messages(), strict=True))

    def request(self) -> "Agree":
        """What to work out. Bad options are refused now, before any read."""
        outputs.check_format(self.format, ("text", "json"))
        if bool(self.with_) == bool(self.known):
            raise InputError("agree needs either --with, for another run, or --known.")
        check_share("alpha", self.alpha)
        agreeing.check_within(self.within)
        return replace(self, output=None, format=None, quantiles=list(map(str, self._shares)))

    def opened(self, setting: Setting) -> Callable[[], Answer]:
        """Open both sides, and return the work that remains."""
        options, messages = setting.options, Messages()
        read = partial(selected_from, setting.open_group)
        asked = (self.alpha, self._shares, setting.ignore, messages)
        if self.known:
            runs, files = [read(options)], [setting.files]
            known, checkpoint = _read_known(self.known), setting.checkpoint("x")
            work = partial(agreeing.against_known, runs[0], options, known, *asked, checkpoint)
        else:
            files = [setting.files, replace(setting.files, paths=self.with_ or [])]
            run, has_weights = agreeing.read_with_any_weights(read, options)
            runs = [run, agreeing.read_second(files[1].open, options, has_weights, {})]
            checkpoints = [setting.checkpoint(name) for name in "xy"]
            work = partial(agreeing.against_run, runs, [options, options], *asked, checkpoints)
        return lambda: self._answer(work(), files, runs, messages)

    def _answer(
        self, agreement: Agreement, files: list[Files], runs: list[Run], messages: Messages
    ) -> Answer:
        inputs = []
        for each, run, verdict in zip(files, runs, agreement.verdicts.values(), strict=True):
            assert verdict._source, "a verdict on stored draws keeps them"
            inputs.append(outputs.input_record(each.paths, run.format, verdict._source, Messages()))
        passes = agreement.ok and not agreement.shortfall(self.within)
        return Answer(agreement, inputs, messages, passes)

    def text(self, found: Answer, record: dict[str, Any]) -> str:
        """The whole agreement, as JSON or in words."""
        shortfall = found.result.shortfall(self.within)
        if outputs.wants_json(self.output, self.format):
            whole = self.writes.marks | {"passes": found.passes} | found.result.to_dict()
            return outputs.to_json(whole | record)
        lines = [outputs.AGREEMENT_TITLE, outputs.describe_input(record), str(found.result)]
        return "\n".join([*lines, shortfall] if shortfall else lines) + "\n"

    def deliver(self, found: Answer, record: dict[str, Any]) -> Agreement:
        """The agreement, which is also written to the `output` if there is one."""
        if self.output is not None:
            self.writes.write_text(self.output, self.text(found, record))
        agreement: Agreement = found.result
        return agreement


def _read_known(path: Path) -> dict[Any, Any]:
    """The known values in a file of YAML or JSON."""
    try:
        known: dict[Any, Any] = read_yaml(path)
        if not are_known_values(known, set()):
            raise InputError('known values must look like {"mean": {"mu": 0}, "sd": {"mu": 1}}.')
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"{path}: no such file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return known
