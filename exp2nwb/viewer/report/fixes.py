"""What to do about each of NWB Inspector's findings."""

import re
import shlex

from exp2nwb.model.keys import dotted, key_of_path
from exp2nwb.workflow.inspection import Finding

# A check, the key that mends it (a leading dot means beneath the object), and the value's form.
_FIELDS = (
    ("subject_exists|subject_id", "general.subject.subject_id", "ID"),
    ("subject_(proper_)?age", "general.subject.age", "P90D"),
    ("subject_weight", "general.subject.weight", "0.02 kg"),
    ("subject_sex", "general.subject.sex", "F, M, O or U"),
    ("subject_species", "general.subject.species", "Genus species"),
    ("experimenter", "general.experimenter", "Last, First"),
    ("experiment_description", "general.experiment_description", "TEXT"),
    ("institution", "general.institution", "NAME"),
    ("keywords", "general.keywords", "[WORD, WORD]"),
    ("doi_publications", "general.related_publications", "doi:NUMBER"),
    ("session_id", "general.session_id", "ID"),
    ("description", ".description", "TEXT"),
    ("missing_unit|spatial_series_unit|compass_direction_unit", ".unit", "UNIT"),
    ("resolution", ".resolution", "SMALLEST STEP"),
    ("units_resolution", ".spike_times.resolution", "SECONDS PER SAMPLE"),
    ("emission_lambda", ".emission_lambda", "NANOMETRES"),
    ("excitation_lambda", ".excitation_lambda", "NANOMETRES"),
    ("intracellular_electrode_cell_id", ".cell_id", "ID"),
    (".*location_allen_ccf", ".location", "ALLEN ATLAS NAME"),
)
_ADVICE = (
    (
        "session_start_time",
        "Check the date; set session_start_time in exp2nwb.yaml and convert again.",
    ),
    (".*external_file", "Keep each video where the file names it, relative to the NWB file."),
    (".*compression|image_series_data_size", "Convert without --compress none."),
    ("regular_timestamps", "Harmless; giving the option `rate` would save a little room."),
    (
        "data_orientation",
        "Harmless if time is the first axis, as in a short movie. Else transpose the data in its "
        "extractor.",
    ),
    ("electrical_series_unscaled", "Give the option `conversion`, in volts per count."),
    (".*negative", "If it is not meant, check session_start_time and the source's `sync`."),
    (
        "rate|.*duration|spike_times_not_in_samples",
        "Check the option `rate` or `time_unit`: times may be in milliseconds or samples.",
    ),
    (
        "timestamps|ascending|spike_times|time_interval",
        "Check these times in the source, mend them there and convert again.",
    ),
    (
        "empty_table|.*is_not_empty|units_table_has_spikes",
        "Check the source; if it is truly empty, drop it with exp2nwb edit --remove.",
    ),
    ("col_not_nan", "Fill the column in its source, or drop it with exp2nwb edit --remove."),
    ("empty_string", "Give the text with exp2nwb edit --set, or drop it with --remove."),
    (
        "name_|processing_module_name|file_extension",
        "Rename it as the finding says, with the option `name` or `into`, or -o.",
    ),
    (
        "single_row|column_binary|table_values_for_dict|sweeptable",
        "A matter of style; no value is wrong.",
    ),
    (
        ".*dims|.*shape",
        "Check that time is the first axis, with one column for each channel or ROI.",
    ),
    ("spatial_series", "Check that the unit is the one that the values are in."),
)


def fix_for(finding: Finding, file: str | None) -> str:
    """`file` is the file's name, as it is typed in a command; parts have none."""
    if finding.level == "error":
        return "This check failed to run, so it says nothing about the file."
    check = finding.check.removeprefix("check_")
    for pattern, key, form in _FIELDS:
        if re.match(pattern, check) and (key[0] != "." or finding.location.startswith("/")):
            if key[0] == ".":
                key = dotted((*key_of_path(finding.location), *key[1:].split(".")))
            if file is None:
                return f"In exp2nwb.yaml, set {key}: {form}"
            return f"exp2nwb edit {file} --set {shlex.quote(f'{key}={form}')}"
    found = (advice for pattern, advice in _ADVICE if re.match(pattern, check))
    return next(found, "Mend it in the program or extractor that wrote it, and convert again.")
