"""A photon series with the imaging plane and microscope that NWB requires of it."""

from exp2nwb.extractors._parts import Dictionary

from exp2nwb import Link

MICROSCOPE = "general.devices.microscope"


def photon_series(name: str, kind: str, fields: Dictionary) -> dict[str, Dictionary]:
    """Wavelengths, indicator and location are left for the metadata, and so listed as unknown."""
    plane = f"general.optophysiology.{name}"
    series = {
        **fields,
        "neurodata_type": kind,
        "imaging_plane": Link(plane),
        "dimension": list(fields["data"].shape[1:]),
    }
    return {
        f"acquisition.{name}": {f"acquisition.{name}": series},
        "general.devices": {f"{MICROSCOPE}.neurodata_type": "Device"},
        "general.optophysiology": {
            f"{plane}.description": f"The plane imaged in acquisition.{name}.",
            f"{plane}.device": Link(MICROSCOPE),
            f"{plane}.channel.neurodata_type": "OpticalChannel",
        },
    }
