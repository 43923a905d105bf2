"""ROIs, marks and metadata. Each makes a `Change`, which the workflow of `edit` stores."""
