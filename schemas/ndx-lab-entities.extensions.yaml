datasets:
  - neurodata_type_def: Parameter
    neurodata_type_inc: NWBData
    doc: A number, text, truth value or array that describes an entity.
    attributes:
      - {name: unit, dtype: text, required: false, doc: "The unit of the value, such as nm."}
      - {name: description, dtype: text, required: false, doc: What the parameter means.}

  - neurodata_type_def: EntityFile
    neurodata_type_inc: NWBData
    dtype: text
    doc: The path or address of a file, as it was given. Its name says what the file is for.

  - neurodata_type_def: EntityLink
    neurodata_type_inc: NWBData
    # References rather than HDF5 links, as pynwb cannot read two groups that link to each other.
    dtype: {target_type: Container, reftype: object}
    dims: [targets]
    shape: [null]
    doc: The objects that an entity refers to. Its name says how they are related.

groups:
  - neurodata_type_def: EntityParameters
    neurodata_type_inc: NWBContainer
    doc: The parameters of an entity, by name.
    datasets:
      - {neurodata_type_inc: Parameter, quantity: "*", doc: A parameter.}

  - neurodata_type_def: EntityFiles
    neurodata_type_inc: NWBContainer
    doc: The files of an entity, by name.
    datasets:
      - {neurodata_type_inc: EntityFile, quantity: "*", doc: A file.}

  - neurodata_type_def: EntityLinks
    neurodata_type_inc: NWBContainer
    doc: The links of an entity, by name.
    datasets:
      - {neurodata_type_inc: EntityLink, quantity: "*", doc: A link.}

  - neurodata_type_def: Entity
    neurodata_type_inc: NWBContainer
    doc: A part of an experiment that has an identity of its own.
    attributes:
      - &uuid {name: uuid, dtype: text, required: false, doc: The same in every file that holds this entity.}
      - &kind {name: kind, dtype: text, required: false, doc: "The lab's word for it, such as eye or pinhole."}
      - {name: description, dtype: text, required: false, doc: What it is.}
    datasets:
      - &notes {name: notes, dtype: text, dims: [notes], shape: [null], quantity: "?", doc: Remarks.}
      - {name: date, dtype: isodatetime, quantity: "?", doc: When it was made or done.}
    groups: &members
      - {name: parameters, neurodata_type_inc: EntityParameters, quantity: "?", doc: Its parameters.}
      - {name: files, neurodata_type_inc: EntityFiles, quantity: "?", doc: Its files.}
      - {name: links, neurodata_type_inc: EntityLinks, quantity: "?", doc: What it refers to.}

  - neurodata_type_def: LabDevice
    neurodata_type_inc: Device
    doc: A device with the fields of an entity.
    attributes: [*uuid, *kind]
    datasets: [*notes]
    groups: *members

  - neurodata_type_def: LabSubject
    neurodata_type_inc: Subject
    doc: A subject with the fields of an entity.
    attributes: [*uuid, *kind]
    datasets: [*notes]
    groups: *members

  - neurodata_type_def: Source
    neurodata_type_inc: Entity
    doc: Where data came from, such as an animal, its eye, or a place in that eye.

  - neurodata_type_def: Sources
    neurodata_type_inc: LabMetaData
    default_name: sources
    doc: Sources, by name.
    groups:
      - {neurodata_type_inc: Source, quantity: "*", doc: One of them.}

  # A type of its own, as pynwb cannot make a class for a type that holds itself.
  - neurodata_type_def: ParentSource
    neurodata_type_inc: Source
    doc: A source that has others within it.
    groups:
      - {name: sources, neurodata_type_inc: Sources, quantity: "?", doc: The sources within it.}

  - neurodata_type_def: Channel
    neurodata_type_inc: Entity
    doc: One path of light or signal through a system.
    datasets:
      - name: devices
        dtype: {target_type: Device, reftype: object}
        dims: [devices]
        shape: [null]
        quantity: "?"
        doc: The devices on this path.

  - neurodata_type_def: Channels
    neurodata_type_inc: NWBContainer
    doc: Channels, by name.
    groups:
      - {neurodata_type_inc: Channel, quantity: "*", doc: One of them.}

  - neurodata_type_def: System
    neurodata_type_inc: Entity
    doc: One configuration of a rig.
    groups:
      - {name: channels, neurodata_type_inc: Channels, quantity: "?", doc: Its channels.}

  - neurodata_type_def: Systems
    neurodata_type_inc: LabMetaData
    default_name: systems
    doc: Systems, by name.
    groups:
      - {neurodata_type_inc: System, quantity: "*", doc: One of them.}

  - neurodata_type_def: Calibration
    neurodata_type_inc: Entity
    doc: A measurement of the rig, such as the power of a laser.

  - neurodata_type_def: Calibrations
    neurodata_type_inc: LabMetaData
    default_name: calibrations
    doc: Calibrations, by name.
    groups:
      - {neurodata_type_inc: Calibration, quantity: "*", doc: One of them.}

  - neurodata_type_def: StimulusProtocol
    neurodata_type_inc: Entity
    doc: How a stimulus was made or presented.

  - neurodata_type_def: StimulusProtocols
    neurodata_type_inc: LabMetaData
    default_name: protocols
    doc: Stimulus protocols, by name.
    groups:
      - {neurodata_type_inc: StimulusProtocol, quantity: "*", doc: One of them.}

  - neurodata_type_def: Epoch
    neurodata_type_inc: Entity
    doc: The settings of one period of acquisition. Its times belong in intervals/epochs.

  - neurodata_type_def: Epochs
    neurodata_type_inc: LabMetaData
    default_name: epochs
    doc: Epochs, by name.
    groups:
      - {neurodata_type_inc: Epoch, quantity: "*", doc: One of them.}

  - neurodata_type_def: Registration
    neurodata_type_inc: Entity
    doc: An alignment of acquired data, such as a correction for motion.

  - neurodata_type_def: Registrations
    neurodata_type_inc: LabMetaData
    default_name: registrations
    doc: Registrations, by name.
    groups:
      - {neurodata_type_inc: Registration, quantity: "*", doc: One of them.}

  - neurodata_type_def: Annotation
    neurodata_type_inc: Entity
    doc: A region or landmark that was marked in the data.

  - neurodata_type_def: Annotations
    neurodata_type_inc: LabMetaData
    default_name: annotations
    doc: Annotations, by name.
    groups:
      - {neurodata_type_inc: Annotation, quantity: "*", doc: One of them.}

  - neurodata_type_def: Analysis
    neurodata_type_inc: Entity
    doc: How results were derived, with links to the inputs and the results.

  - neurodata_type_def: Analyses
    neurodata_type_inc: LabMetaData
    default_name: analyses
    doc: Analyses, by name.
    groups:
      - {neurodata_type_inc: Analysis, quantity: "*", doc: One of them.}

  - neurodata_type_def: Entities
    neurodata_type_inc: LabMetaData
    default_name: entities
    doc: Entities of any other sort, by name.
    groups:
      - {neurodata_type_inc: Entity, quantity: "*", doc: One of them.}
