namespaces:
  - name: ndx-lab-entities
    version: 1.0.0
    doc: >-
      The things that an experiment is made of and that core NWB has no place for: nested sources,
      systems, calibrations, stimulus protocols, epochs, registrations, annotations and analyses.
    author: [The exp2nwb developers]
    contact: [The issue tracker of exp2nwb]
    schema:
      - namespace: core
      - source: ndx-lab-entities.extensions.yaml
