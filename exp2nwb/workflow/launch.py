"""Starting a conversion. This module loads quickly, so that the validator starts first."""

from exp2nwb.assembly.validator import Validator
from exp2nwb.model.progress import Progress
from exp2nwb.workflow.request import Request
from exp2nwb.workflow.result import Result


def run(request: Request, progress: Progress, only_assemble: bool = False) -> Result:
    with Validator() as validator:
        will_write = only_assemble or not request.output.exists()
        if request.check and not request.pstrings and will_write:
            validator.warm_up()
        from exp2nwb.workflow.assembling import run_assembly
        from exp2nwb.workflow.converting import run_conversion

        return (run_assembly if only_assemble else run_conversion)(request, progress, validator)
