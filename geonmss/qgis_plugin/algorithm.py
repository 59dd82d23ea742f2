"""What every algorithm does: turn its dialog into a command, run it, and load the result."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
)
from qgis.PyQt.QtGui import QIcon

from . import command
from . import parameters as p
from .job import Job, label
from .layers import is_first, layer_source
from .project import released

# A flag in a message, but not within a name that the message quotes.
_FLAG = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w-])--?[a-z][a-z-]*""")


class Algorithm(QgsProcessingAlgorithm):
    key = title = about = ""
    subcommand = ""
    # The layers that the command writes to OUTPUT. The first is the one that models get.
    writes: tuple[str, ...] = ()

    def parameters(self) -> list[p.Parameter]:
        raise NotImplementedError

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        """The flags that are passed on by hand, and the positional arguments."""
        raise NotImplementedError

    def finish(self, job: Job, details: QgsProcessingContext.LayerDetails) -> None:
        """Say how OUTPUT's first layer is to be loaded."""
        details.name = self.writes[0]

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return self.about

    def shortDescription(self) -> str:
        return self.about.partition("\n")[0]

    def tags(self) -> list[str]:
        return ["survey", "sample", "sampling", "spatially balanced", "grts", "monitoring"]

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: object = None) -> None:
        more = p.by_hand(p.text("MORE_FLAGS", f"More flags of geonmss {self.subcommand}"))
        for parameter in [*self.parameters(), *p.advanced(more)]:
            self.addParameter(parameter)

    def checkParameterValues(
        self, given: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """The list offers vector layers only, but a script's INPUT may be a raster too."""
        is_valid, message = super().checkParameterValues(given, context)
        if is_valid or not isinstance(
            self.parameterAsLayer(given, "INPUT", context), QgsRasterLayer
        ):
            return is_valid, message
        for parameter in self.parameterDefinitions():
            name = parameter.name()
            if name != "INPUT" and not parameter.checkValueIsAcceptable(given.get(name), context):
                return False, f"Incorrect parameter value for {name}"
        return True, ""

    def processAlgorithm(
        self, given: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, object]:
        job = Job(self, given, context, feedback)
        try:
            by_hand, positional = self.arguments(job)
            flags = [*by_hand, *job.flags(), *self._more_flags(job), "--overwrite"]
            with released(list(job.outputs.values()), context):
                words = [self.subcommand, *flags, "--", *map(str, positional)]
                command.run(words, feedback, self._reworded)
        except BaseException:
            job.copies.discard()
            context.setLayersToLoadOnCompletion(self._to_load(context, job))
            raise
        if job.copies.made and job.copies.are_kept:
            feedback.pushInfo(
                f"To repeat this run later, keep {job.copies.folder}. It holds copies of the "
                "layers that differ from their files."
            )
        else:
            job.copies.discard()
        if self.writes:
            self._load(job)
        return job.results

    def _to_load(self, context: QgsProcessingContext, job: Job) -> dict[str, Any]:
        """What other algorithms have asked to load."""
        ours = job.outputs.get("OUTPUT")
        asked = context.layersToLoadOnCompletion()
        return {key: asked[key] for key in asked if Path(key).expanduser().absolute() != ours}

    def _load(self, job: Job) -> None:
        """Have Processing load our layer of the file, and not whichever comes first."""
        context, path = job.context, job.outputs["OUTPUT"]
        source, others = layer_source(path, self.writes[0]), self._to_load(context, job)
        if not is_first(path, self.writes[0]):
            job.results["OUTPUT"] = source
        for key, asked in context.layersToLoadOnCompletion().items():
            if key not in others:
                details = QgsProcessingContext.LayerDetails("", asked.project, "OUTPUT")
                details.forceName = True
                self.finish(job, details)
                context.setLayersToLoadOnCompletion({**others, source: details})

    def _more_flags(self, job: Job) -> list[str]:
        words = shlex.shlex("".join(job.values("MORE_FLAGS")), posix=True)
        words.whitespace_split, words.commenters, words.escape = True, "", ""  # Paths hold \.
        try:
            return list(words)
        except ValueError:
            raise QgsProcessingException(
                "A quotation mark in “More flags” is not closed."
            ) from None

    def _reworded(self, message: str) -> str:
        """The message, with the dialog's labels in place of the command's flags."""
        known = reversed(self.parameterDefinitions())
        labels = {p.flag_of(parameter): f"“{label(parameter)}”" for parameter in known}
        return _FLAG.sub(lambda word: labels.get(word[0], word[0]), message)
