# The rules of an imaging lab. Use them with --profile, or with `profile:` in exp2nwb.yaml.
$schema: https://json-schema.org/draft/2020-12/schema
title: Retinal imaging
allOf:
  - $ref: dandi

properties:
  general:
    properties:
      institution: {type: string, default: Example University}
  intervals:
    properties:
      epochs:
        rows:
          required: [light_level]
          properties:
            light_level: {type: number, unit: cd/m2, minimum: 0}

each:
  Subject:
    properties:
      parameters:
        required: [cage]
        properties:
          cage: {type: [string, integer], description: As on the cage card.}
          anaesthesia: {enum: [isoflurane, ketamine, none], default: isoflurane}
  Device:
    if: {required: [kind], properties: {kind: {const: light source}}}
    then:
      properties:
        parameters:
          required: [wavelength]
          properties:
            wavelength: {$ref: "#/$defs/wavelength"}
  Calibration:
    required: [date]
    properties:
      parameters:
        required: [wavelength]
        properties:
          wavelength: {$ref: "#/$defs/wavelength"}
          temperature: {type: number, unit: °C, default: 21}
  Epoch:
    properties:
      parameters:
        required: [field_of_view]
        properties:
          field_of_view: {type: number, unit: deg, exclusiveMinimum: 0}
      links:
        required: [source]

$defs:
  wavelength: {type: number, unit: nm, minimum: 300, maximum: 1100}
